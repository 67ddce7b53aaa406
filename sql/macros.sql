-- The snoopy_* functions, for Python connections and the DuckDB shell alike.
--
-- The host defines these first (snoopy_duck/frontends/functions.py):
--   _snoopy_index()                      which index this connection searches
--   _snoopy_vector(list)                 a cast to FLOAT[l]
--   _snoopy_run_NAME(options, a, b)      one call into Python, with JSON options and two lists of text
-- Options travel as JSON so that they keep their types, and Python can say what is wrong with one.
-- Everything is TEMP, so the user's database is never written.

-- A qualified SQL name gets each part quoted; anything else, such as a file name, is quoted whole. query_table will
-- not do: it takes 't.csv' for table "csv" in schema "t", and in DuckDB 1.5 it drops the quotes inside a name.
CREATE OR REPLACE TEMP MACRO _snoopy_table(tbl) AS
    CASE
        WHEN tbl IS NULL THEN error('The table name is NULL.')
        WHEN regexp_full_match(tbl, '("([^"]|"")+"|[^"./\\]+)(\.("([^"]|"")+"|[^"./\\]+)){0,2}')
            AND NOT regexp_matches(tbl, '(?i)\.(csv|tsv|parquet|json|jsonl|ndjson|xlsx|gz|zst|duckdb)$')
        THEN regexp_replace(tbl, '"((?:[^"]|"")+)"|([^".]+)', '"\1\2"', 'g')
        ELSE '"' || replace(tbl, '"', '""') || '"'
    END;

-- Ids often arrive as DOUBLE, and 42.0 must meet 42. NaN is no value.
CREATE OR REPLACE TEMP MACRO _snoopy_text(cell) AS
    CASE
        WHEN typeof(cell) IN ('FLOAT', 'DOUBLE') OR starts_with(typeof(cell), 'DECIMAL')
        THEN nullif(regexp_replace(cell::VARCHAR, '\.0+$|^-?nan$', ''), '')
        ELSE cell::VARCHAR
    END;

CREATE OR REPLACE TEMP MACRO _snoopy_values(tbl, col) AS TABLE
    SELECT list(_snoopy_text(_snoopy_cell)) AS _snoopy_list
    FROM (SELECT DISTINCT COLUMNS([col]) FROM query('FROM ' || _snoopy_table(tbl))) AS _snoopy_cells(_snoopy_cell);

CREATE OR REPLACE TEMP MACRO snoopy_embed(col) AS
    _snoopy_vector(_snoopy_run_embed(json_object('index', _snoopy_index()), list(DISTINCT _snoopy_text(col)), NULL));

CREATE OR REPLACE TEMP MACRO snoopy_joinable(
    tbl, col, k := 10, mode := 'verified', tau := NULL, min_joinability := 0, include_self := false
) AS TABLE
    SELECT unnest(_snoopy_run_joinable(
        json_object(
            'index', _snoopy_index(), 'k', k, 'mode', mode, 'tau', tau, 'min_joinability', min_joinability,
            'table', tbl, 'include_self', include_self
        ),
        _snoopy_list,
        NULL
    ), recursive := true)
    FROM _snoopy_values(tbl, col);

CREATE OR REPLACE TEMP MACRO snoopy_joinable_values(
    list, k := 10, mode := 'verified', tau := NULL, min_joinability := 0
) AS TABLE
    SELECT unnest(_snoopy_run_joinable(
        json_object('index', _snoopy_index(), 'k', k, 'mode', mode, 'tau', tau, 'min_joinability', min_joinability),
        list_transform(list, lambda _snoopy_cell: _snoopy_text(_snoopy_cell)),
        NULL
    ), recursive := true);

CREATE OR REPLACE TEMP MACRO snoopy_neighbors(
    table_name, column_name, k := 10, mode := 'verified', tau := NULL, min_joinability := 0, include_self := false
) AS TABLE
    SELECT unnest(_snoopy_run_neighbors(
        json_object(
            'index', _snoopy_index(), 'k', k, 'mode', mode, 'tau', tau, 'min_joinability', min_joinability,
            'table_name', table_name, 'column_name', column_name, 'include_self', include_self
        ),
        NULL,
        NULL
    ), recursive := true);

CREATE OR REPLACE TEMP MACRO snoopy_match(left_tbl, left_col, right_tbl, right_col, strictness := NULL) AS TABLE
    SELECT unnest(_snoopy_run_match(
        json_object('strictness', strictness), _snoopy_left._snoopy_list, _snoopy_right._snoopy_list
    ), recursive := true)
    FROM _snoopy_values(left_tbl, left_col) AS _snoopy_left, _snoopy_values(right_tbl, right_col) AS _snoopy_right;

CREATE OR REPLACE TEMP MACRO snoopy_read(table_name) AS TABLE
    FROM read_parquet(
        _snoopy_run_read(json_object('index', _snoopy_index(), 'table_name', table_name), NULL, NULL),
        hive_partitioning = false
    );

CREATE OR REPLACE TEMP MACRO snoopy_columns() AS TABLE
    SELECT unnest(_snoopy_run_columns(json_object('index', _snoopy_index()), NULL, NULL), recursive := true);

CREATE OR REPLACE TEMP MACRO snoopy_skipped() AS TABLE
    SELECT unnest(_snoopy_run_skipped(json_object('index', _snoopy_index()), NULL, NULL), recursive := true);
