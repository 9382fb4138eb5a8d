"""The session's time zone, which a task needs to read the local times that pandas gives it."""

from typing import NamedTuple

from pyspark import TaskContext
from pyspark.sql import SparkSession

from spark_lcsketch._spark import versions

_OPTION = "spark.sql.session.timeZone"
_IN_A_QUERY = "spark.sql.execution.id"


class Zone(NamedTuple):
    """The zones that a task falls back on. None means not known.

    Spark tells a task the session's zone only if it was set, and only in a query: not after `.rdd`.
    `unset` serves a query that is told none, and `outside` any other job. A function of SQL
    also knows the zone in which it was `registered`.
    """

    unset: str | None = None
    outside: str | None = None
    registered: str | None = None

    @classmethod
    def for_column(cls, spark: SparkSession | None) -> "Zone":
        """Use the session's present zone, as a cast would. Instants have hints, and need none."""
        zone = None if spark is None else versions.read_option(spark, _OPTION)
        return cls(zone, zone)

    @classmethod
    def for_sql(cls, spark: SparkSession) -> "Zone":
        """Find the default zone, because the session's may change after a function is registered.

        Only a session in which the option is not set shows its default.
        """
        registered = versions.read_option(spark, _OPTION)
        if versions.read_option(spark, _OPTION, None) and not versions.is_connect(spark):
            spark = spark.newSession()
        is_set = versions.read_option(spark, _OPTION, None)
        return cls(None if is_set else versions.read_option(spark, _OPTION), None, registered)

    def of_this_task(self) -> str | None:
        context = TaskContext.get()
        if context is None or context.getLocalProperty(_IN_A_QUERY) is None:
            return self.outside
        return context.getLocalProperty(_OPTION) or self.unset

    def check_unchanged(self) -> None:
        """Raise if pandas may have made its local times in another zone than this task's.

        A DataFrame keeps the zone in which it first ran, and a task is told only the present one.
        """
        now = self.of_this_task()
        if now and self.registered and now != self.registered:
            raise ValueError(
                f"the session's time zone changed from {self.registered} to {now} after register, "
                "and before Spark 4.1 that can shift timestamps; call register again, and then "
                "spark.sql again"
            )
