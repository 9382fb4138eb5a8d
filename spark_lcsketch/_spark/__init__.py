"""The Spark layer. Nothing outside it, but for the public `functions`, imports pyspark."""
