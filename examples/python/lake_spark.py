"""Runs the SQL of some files on the lake, and prints each result and an empty line.

spark-submit --properties-file examples/lake/spark.properties ... lake_spark.py FILE...
"""

import re
import sys
from pathlib import Path

from pyspark.sql import SparkSession  # type: ignore[import-not-found]

VIEWS = """
CREATE TEMPORARY VIEW events AS SELECT * FROM auditsink.audit.events;
CREATE TEMPORARY VIEW business_events AS
    SELECT * FROM events WHERE origin <> 'auditsink' AND NOT voided;
"""


def main() -> None:
    spark = SparkSession.builder.appName("auditsink").getOrCreate()
    script = VIEWS + "".join(Path(name).read_text("utf-8") for name in sys.argv[1:])
    # A statement ends with a semicolon at the end of a line.
    for statement in re.split(r";$", script, flags=re.MULTILINE):
        if not statement.strip():
            continue
        result = spark.sql(statement)
        if result.columns:
            print(*result.columns, sep=" | ")
            texts = result.select([result[c].cast("string") for c in result.columns])
            for row in texts.collect():
                print(*(cell or "" for cell in row), sep=" | ")
            print()
    spark.stop()


if __name__ == "__main__":
    main()
