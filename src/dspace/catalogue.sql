-- The catalogue, unlike the information schema, also shows what the user may not read.
SELECT nspname::text AS schema, relname::text AS table, attname::text AS column,
    typname::text AS type, current_user::text AS user,
    nspname = ANY(current_schemas(false)) AS is_on_path,
    has_schema_privilege(n.oid, 'USAGE') AS may_enter,
    has_table_privilege(c.oid, 'SELECT') AS may_read_table,
    has_column_privilege(c.oid, attnum, 'SELECT') AS may_read,
    has_table_privilege(c.oid, 'INSERT, UPDATE, DELETE') AS may_write,
    EXISTS (SELECT 1 FROM pg_constraint
        WHERE conrelid = c.oid AND contype IN ('p', 'f', 'u')) AS is_keyed
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
JOIN pg_type ON pg_type.oid = atttypid
WHERE relname = ANY($1::name[]) AND relkind IN ('r', 'p')
