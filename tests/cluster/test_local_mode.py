"""The README's example runs as pasted, under a Python that is not the PATH's."""

import os

from tests.manual import blocks_of
from tests.support import run_python

# In the same process, because a session is slow to start.
USERS_CHOICE = """
import os
os.environ["PYSPARK_PYTHON"] = spark.sparkContext.pythonExec = "python3"
lc.build_sketches(spark.range(1), "id")
print("left alone:", spark.sparkContext.pythonExec)
"""


def test_with_nothing_activated(tmp_path):
    (tmp_path / "python3").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "python3").chmod(0o755)
    (example,) = blocks_of("../README.md")
    (tmp_path / "example.py").write_text(example.code + USERS_CHOICE)
    output = run_python(
        "example.py",
        cwd=tmp_path,
        PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        PYSPARK_PYTHON=None,
        SPARK_REMOTE=None,
        SPARK_LOCAL_IP="127.0.0.1",
    )
    assert output.startswith(example.output + "\n")
    assert "left alone: python3" in output
