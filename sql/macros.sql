-- The snoopy_* functions, for Python connections and the DuckDB shell alike.
--
-- The host defines these first (snoopy_duck/frontends/functions.py):
--   _snoopy_index()                      which index this connection searches
--   _snoopy_vector(list)                 a cast to FLOAT[l]
--   _snoopy_run_NAME(options, a, b)      one call into Python, with JSON options and two lists of text
-- Options travel as JSON so that they keep their types, and Python can say what is wrong with one.
-- Everything is TEMP, so the user's database is never written.

-- A query that reads a table. Planning the general rule costs as much as a search, so a plain name does without it.
CREATE OR REPLACE TEMP MACRO _snoopy_scan(tbl) AS
    CASE
        WHEN translate(tbl, '."', '') = tbl THEN concat('FROM "', tbl, '"')
        ELSE concat(
            'FROM query(''FROM '' || _snoopy_table_as_text(nullif(''', replace(tbl, '''', ''''''), ''', '''')))'
        )
    END;

CREATE OR REPLACE TEMP MACRO snoopy_embed(col) AS
    _snoopy_vector(_snoopy_run_embed(json_object('index', _snoopy_index()), list(DISTINCT _snoopy_text(col)), NULL));

-- Planning _snoopy_text would add a tenth to a search, so Python is told the type and does that step.
CREATE OR REPLACE TEMP MACRO snoopy_joinable(
    tbl, col, k := 10, mode := 'verified', tau := NULL, min_joinability := 0, include_self := false
) AS TABLE
    SELECT unnest(_snoopy_run_joinable(
        json_object(
            'index', _snoopy_index(), 'k', k, 'mode', mode, 'tau', tau, 'min_joinability', min_joinability,
            'table', tbl, 'include_self', include_self
        ),
        list(_snoopy_cell::VARCHAR),
        [typeof(list(_snoopy_cell))]
    ), max_depth := 2)
    FROM (SELECT COLUMNS([col]) FROM query(_snoopy_scan(tbl)) GROUP BY ALL) AS _snoopy_cells(_snoopy_cell);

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

CREATE OR REPLACE TEMP MACRO snoopy_columns() AS TABLE
    SELECT unnest(_snoopy_run_columns(json_object('index', _snoopy_index()), NULL, NULL), recursive := true);

CREATE OR REPLACE TEMP MACRO snoopy_skipped() AS TABLE
    SELECT unnest(_snoopy_run_skipped(json_object('index', _snoopy_index()), NULL, NULL), recursive := true);
