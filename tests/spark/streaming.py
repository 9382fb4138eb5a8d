"""Run a streaming query on a folder of files, and read what it emits."""

import json
import os

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import functions as F

ROCKSDB = "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"


class Query:
    """A folder of files as a stream, with a checkpoint. Each run is a restart."""

    def __init__(self, spark, folder, schema="micros bigint, key string, x double"):
        self.spark, self.folder, self.schema, self.files = spark, folder, schema, 0
        (folder / "in").mkdir(parents=True)

    def add(self, **columns):
        """One micro-batch. Spark takes files in the order of their times."""
        self.files += 1
        path = self.folder / "in" / f"{self.files}.parquet"
        pq.write_table(pa.table(columns), path)
        os.utime(path, (1e9 + self.files,) * 2)

    def read(self, reader):
        rows = reader.schema(self.schema).parquet(str(self.folder / "in"))
        if "micros" not in rows.columns:
            return rows
        rows = rows.withColumn("time", F.timestamp_micros("micros"))
        return rows.withWatermark("time", "10 seconds")

    @property
    def stream(self):
        return self.read(self.spark.readStream.option("maxFilesPerTrigger", 1))

    @property
    def batch(self):
        return self.read(self.spark.read)

    def run(self, result, mode, name="ours"):
        """Return the rows that this run emitted, as dicts, with the number of their micro-batch."""
        out = self.folder / f"{name}-out"
        out.mkdir(exist_ok=True)
        before = set(out.iterdir())

        class Saver:
            def open(self, partition, batch):
                self.path, self.batch, self.lines = out / f"{batch}-{partition}", batch, []
                return True

            def process(self, row):
                self.lines.append(json.dumps({"batch": self.batch, **json.loads(row[0])}))

            def close(self, error):
                if self.lines and not error:
                    self.path.write_text("\n".join(self.lines))

        writer = as_json(result).writeStream.outputMode(mode).trigger(availableNow=True)
        query = (
            writer.option("checkpointLocation", str(self.folder / name)).foreach(Saver()).start()
        )
        query.awaitTermination()
        self.state = query.lastProgress["stateOperators"][0]
        texts = (file.read_text() for file in set(out.iterdir()) - before)
        return in_order(json.loads(line) for text in texts for line in text.splitlines())


def as_json(df):
    formats = {
        "timestampFormat": "yyyy-MM-dd HH:mm:ss.SSSSSSXXX",
        "timestampNTZFormat": "yyyy-MM-dd HH:mm:ss.SSSSSS",
    }
    return df.select(F.to_json(F.struct("*"), formats))


def in_order(rows):
    return sorted(rows, key=lambda row: (row.get("batch", 0), json.dumps(row)))


def rows_of(df):
    return in_order(json.loads(row[0]) for row in as_json(df).collect())


def without_batch(rows):
    return in_order({name: row[name] for name in row if name != "batch"} for row in rows)
