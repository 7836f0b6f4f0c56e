"""Trees as pandas, DuckDB and pyarrow write them, with columns that polars has no type for.

Each tool has `write(path, rooted)`, and `check(source, output)`, which asks the tool itself whether
the source's columns came back. A tree that is not `rooted` lacks its root's row.
"""

import datetime
import decimal
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

RISKS = [1, -4, 6]
"""Under AVaR(tail=0.5)."""


def shape(rooted):
    columns = {
        "node": [1, 2, 3],
        "parent": [None, 1, 1],
        "prob": [1.0, 0.75, 0.25],
        "x": [0, 4, -6],
    }
    return {name: values[not rooted :] for name, values in columns.items()}


def risks(rooted):
    return RISKS if rooted else RISKS[1:] + RISKS[:1]


class Pandas:
    @staticmethod
    def frame(rooted=True):
        frame = pd.DataFrame(shape(True)).astype({"parent": "Int64"})
        frame = frame.assign(
            trade=pd.array([2**60 + 1, None, 2**60 + 3], "Int64"),
            rating=pd.Categorical(["B", "AAA", "B"], ["AAA", "unused", "B"], ordered=True),
            month=pd.period_range("2030-01", periods=3, freq="M"),
            band=pd.interval_range(0.0, 3.0),
            wait=pd.to_timedelta([1, 2, 3], "s").as_unit("s"),
            at=pd.date_range("2030-01-01", periods=3, tz="Europe/Oslo", unit="us"),
            flag=pd.array([True, None, False], "boolean"),
            label=["r", "up", "down"],
        ).set_index("label")
        frame.attrs["desk"] = "gas"
        return frame.iloc[int(not rooted) :]

    def write(self, path, rooted=True):
        self.frame(rooted).to_parquet(path)

    @staticmethod
    def check(source, output, rooted=True):
        given, result = pd.read_parquet(source), pd.read_parquet(output)
        assert result.pop("risk").tolist() == risks(rooted)
        if not rooted:
            # The root's row has no value, which takes a nullable type.
            given = given.astype({"x": "Int64"})
        pd.testing.assert_frame_equal(result.iloc[: len(given)], given)
        assert result.attrs == {"desk": "gas"}


class Arrow:
    @staticmethod
    def table(rooted=True):
        ids = pa.array([uuid.UUID(int=n).bytes for n in range(3)], pa.binary(16))
        columns = {
            "uuid": ids.cast(pa.uuid()),
            "json": pa.array(["1", '{"a": 2}', None], pa.json_()),
            "code": pa.array([b"ab", b"cd", b"ef"], pa.binary(2)),
            "text": pa.array(["a", "b", None]),
            "clock": pa.array([1, 2, 3], pa.time32("ms")),
            "wait": pa.array([1, 2, 3], pa.duration("s")),
            "at": pa.array([1, 2, 3], pa.timestamp("us", "+02:00")),
            "day": pa.array([datetime.date(9999, 12, 31)] * 3, pa.date64()),
            "cents": pa.array([decimal.Decimal("1.25")] * 3, pa.decimal256(20, 2)),
            "kind": pa.DictionaryArray.from_arrays(pa.array([2, 0, 2], pa.int8()), ["z", "q", "a"]),
            "ids": pa.ListArray.from_arrays([0, 1, 1, 3], ids),
            "pairs": pa.array([[("a", 1)], [], None], pa.map_(pa.string(), pa.int32())),
            "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((3, 2, 2))),
        }
        table = pa.table(shape(True) | columns)
        node = pa.field("node", pa.int64(), nullable=False, metadata={"meaning": "id"})
        schema = table.schema.set(0, node).with_metadata({"run": "7"})
        return table.cast(schema)[not rooted :]

    def write(self, path, rooted=True):
        pq.write_table(self.table(rooted), path)

    @staticmethod
    def check(source, output, rooted=True):
        given, result = pq.read_table(source), pq.read_table(output)
        assert result["risk"].to_pylist() == risks(rooted)
        assert result.drop_columns("risk")[: len(given)].equals(given)
        assert result.schema.metadata == {b"run": b"7"}
        assert result.schema.field("node").metadata == {b"meaning": b"id"}


class ArrowBeyondPolars(Arrow):
    @staticmethod
    def table(rooted=True):
        columns = {
            "india": pa.array([1, 2, 3], pa.timestamp("us", "+05:30")),
            "wei": pa.array([decimal.Decimal(10**45 + 1)] * 3, pa.decimal256(50, 0)),
            "view": pa.array([[1], [], [2, 3]], pa.list_view(pa.int8())),
        }
        table = Arrow.table()
        for name, values in columns.items():
            table = table.append_column(name, values)
        return table[not rooted :]


class DuckDB:
    COLUMNS = """
        uuid() AS id, '{"a": 1}'::JSON AS doc, 'POINT(1 2)'::GEOMETRY AS site, 'ab'::BLOB AS blob,
        [uuid()] AS ids, {'id': uuid(), 'doc': '1'::JSON} AS pair, MAP {'a': 1} AS pairs,
        TIME '01:02:03.456' AS clock, TIMETZ '01:02:03+00' AS zoned_clock, 1.25 AS cents,
        TIMESTAMP '9999-12-31' AS due, TIMESTAMP 'infinity' AS never, now() AS stamp,
        18446744073709551615::UBIGINT AS large, NULL AS nothing
    """
    OPTIONS = ""

    def write(self, path, rooted=True):
        duckdb = pytest.importorskip("duckdb")
        rows = "(1, NULL, 1, 0), " * rooted + "(2, 1, 0.75::DOUBLE, 4), (3, 1, 0.25, -6)"
        query = f"SELECT *, {self.COLUMNS} FROM (VALUES {rows}) t(node, parent, prob, x)"
        duckdb.sql(f"COPY ({query}) TO '{path}' (FORMAT parquet {self.OPTIONS})")

    @staticmethod
    def check(source, output, rooted=True):
        import duckdb

        given, result = (duckdb.read_parquet(str(path)) for path in (source, output))
        assert [risk for (risk,) in result.select("risk").fetchall()] == risks(rooted)
        result = result.select("* EXCLUDE risk").limit(len(given))
        assert (result.columns, result.types) == (given.columns, given.types)
        texts = "COLUMNS(*)::VARCHAR"
        assert result.select(texts).fetchall() == given.select(texts).fetchall()


class DuckDBBeyondPolars(DuckDB):
    COLUMNS = f"{DuckDB.COLUMNS}, INTERVAL '3 months 2 days' AS term, 1::VARIANT AS anything"
    OPTIONS = ", GEOPARQUET_VERSION 'V2'"


TOOLS = [Pandas(), Arrow(), ArrowBeyondPolars(), DuckDB(), DuckDBBeyondPolars()]
