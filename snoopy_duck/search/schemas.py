"""The shapes of the tables that users get back, in Python and in SQL."""

import pyarrow as pa

EXAMPLE = pa.struct([("query_value", pa.string()), ("lake_value", pa.string())])

RESULT = pa.schema(
    [
        ("rank", pa.int32()),
        ("table_name", pa.string()),
        ("column_name", pa.string()),
        ("joinability", pa.float64()),
        ("equi_joinability", pa.float64()),
        ("matched", pa.int64()),
        ("distinct_values", pa.int64()),
        ("uniqueness", pa.float64()),
        ("similarity", pa.float64()),
        ("examples", pa.list_(EXAMPLE)),
        ("source", pa.string()),
    ]
)

EDGES = pa.schema(
    [
        ("query_table", pa.string()),
        ("query_column", pa.string()),
        *RESULT,
        ("query_source", pa.string()),
        ("query_distinct_values", pa.int64()),
    ]
)

# `rows` counts the cells that are not blank; `notes` tells what the reader of the table set aside or guessed.
COLUMNS = pa.schema(
    [
        ("table_name", pa.string()),
        ("column_name", pa.string()),
        ("distinct_values", pa.int64()),
        ("rows", pa.int64()),
        ("uniqueness", pa.float64()),
        ("kind", pa.string()),
        ("source", pa.string()),
        ("notes", pa.string()),
    ]
)

SKIPPED = pa.schema(
    [("table_name", pa.string()), ("column_name", pa.string()), ("reason", pa.string()), ("source", pa.string())]
)

MATCHES = pa.schema([("left_value", pa.string()), ("right_value", pa.string()), ("similarity", pa.float64())])
