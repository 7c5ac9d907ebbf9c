-- This gives what it gave before, so the indexes stay right. Postgres parsed the function in SQL
-- anew for each statement that wrote a name, whereas it compiles PL/pgSQL once for a connection.
CREATE OR REPLACE FUNCTION bigrams(words text) RETURNS text[] IMMUTABLE STRICT PARALLEL SAFE COST 1000 LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(SELECT one || next FROM (
            SELECT unnest(letters), unnest(letters[2:]) FROM string_to_array(words, NULL) letters) pair (one, next)
        WHERE one > ' ' COLLATE "C" AND next > ' ' COLLATE "C");
END $$;
