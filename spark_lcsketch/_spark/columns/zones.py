"""The session's time zone, which a task needs to read the local times that pandas gives it."""

from typing import NamedTuple

from pyspark import TaskContext
from pyspark.sql import SparkSession

from spark_lcsketch._spark import versions

_OPTION = "spark.sql.session.timeZone"
_IN_A_QUERY = "spark.sql.execution.id"


class Zone(NamedTuple):
    """Spark tells a task the zone if it was set, and only while it runs a query: not after `.rdd`.

    `unset` is the zone of a query that is told none, and `outside` that of any other job.
    None means not known.
    """

    unset: str | None = None
    outside: str | None = None

    @classmethod
    def for_column(cls, spark: SparkSession | None) -> "Zone":
        """Instants come with hints, so this serves only as a cast's zone does: the one of now."""
        zone = None if spark is None else spark.conf.get(_OPTION)
        return cls(zone, zone)

    @classmethod
    def for_sql(cls, spark: SparkSession) -> "Zone":
        """A registered function outlives the zone of now. The default is seen only where unset."""
        if spark.conf.get(_OPTION, None) is not None and not versions.is_connect(spark):
            spark = spark.newSession()
        return cls(spark.conf.get(_OPTION) if spark.conf.get(_OPTION, None) is None else None)

    def of_this_task(self) -> str | None:
        context = TaskContext.get()
        if context is None or context.getLocalProperty(_IN_A_QUERY) is None:
            return self.outside
        return context.getLocalProperty(_OPTION) or self.unset
