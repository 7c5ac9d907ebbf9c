-- A column `words` has folded text to search in. NULL: a worker has yet to fill it.

-- Every two neighbouring characters of a word. Unlike trigrams, these find a text of two letters,
-- and need neither an extension nor a locale. The high cost makes Postgres try a LIKE first.
CREATE FUNCTION bigrams(words text) RETURNS text[] IMMUTABLE STRICT PARALLEL SAFE COST 1000 LANGUAGE sql AS $$
    SELECT ARRAY(SELECT one || next FROM string_to_array(words, NULL) letters, unnest(letters, letters[2:]) pair (one, next)
                 WHERE one > ' ' COLLATE "C" AND next > ' ' COLLATE "C") $$;

-- What something is called. Labels never decide anything.
CREATE TABLE label (
    source text COLLATE "C" NOT NULL, -- 'dspace', 'event', or 'record:' || a dataset's id
    id     text COLLATE "C" NOT NULL, -- a UUID, or a dataset's id
    kind   text NOT NULL,
    name   text,
    detail text,                        -- a handle, a DOI or an e-mail address
    keys   text[] COLLATE "C" NOT NULL, -- all of those in lower case, and the name as a whole
    words  text COLLATE "C",
    PRIMARY KEY (source, id, kind)
);
INSERT INTO label
SELECT 'event', id, CASE WHEN kind = 'group' THEN kind WHEN type = 'bitstream' THEN 'file' ELSE type END,
    left(name, 1000), NULL, '{}', CASE type WHEN 'bitstream' THEN '' END
FROM authz_input, split_part(data ->> 'type', '.', 2) type, btrim(data ->> 'name') name
WHERE name <> '' AND type IS DISTINCT FROM 'bundle';
CREATE INDEX label_in_order ON label (kind, id);
CREATE INDEX label_keys ON label USING gin (keys) WITH (fastupdate = off) WHERE keys <> '{}';
CREATE INDEX label_unfolded ON label (kind) WHERE words IS NULL;
-- One for each kind that may be large, so that a word which is common in one costs the others nothing.
CREATE INDEX label_items ON label USING gin (bigrams(words)) WITH (gin_pending_list_limit = 256) WHERE kind = 'item';
CREATE INDEX label_people ON label USING gin (bigrams(words)) WITH (gin_pending_list_limit = 256) WHERE kind = 'person';
CREATE INDEX label_others ON label USING gin (bigrams(words)) WITH (gin_pending_list_limit = 256)
    WHERE kind IN ('group', 'collection', 'community');

-- What a record names, beyond its facts.
CREATE VIEW record_names AS
SELECT id AS dataset,
    (SELECT value #>> '{}' FROM dataset_key WHERE dataset = id AND key = 'handle') AS handle,
    (SELECT value #>> '{}' FROM dataset_key WHERE dataset = id AND key = 'doi') AS doi,
    (SELECT value ->> 'organization' FROM dataset_key WHERE dataset = id AND key = 'depositor') AS organization,
    (SELECT value FROM dataset_key WHERE dataset = id AND key = 'coDepositors') AS co_depositors,
    (SELECT left(string_agg(left(text, 500), ' ' ORDER BY term.key !~* 'title|alternative', term.key, place), 4000)
     FROM dataset_key, jsonb_each(value) term, jsonb_array_elements_text(term.value) WITH ORDINALITY given (text, place)
     WHERE dataset = id AND dataset_key.key = 'metadata'
        AND term.key ~* 'title|alternative|creator|contributor|publisher|rightsholder|identifier') AS terms
FROM dataset;

-- In a summary's words, the first line is the depositor's.
ALTER TABLE dataset_summary ADD words text COLLATE "C";
ALTER TABLE dead_letter ADD words text COLLATE "C";
CREATE INDEX dataset_summary_words ON dataset_summary USING gin (bigrams(words)) WITH (gin_pending_list_limit = 256);
CREATE INDEX dead_letter_words ON dead_letter USING gin (bigrams(words)) WITH (gin_pending_list_limit = 256);
CREATE INDEX dataset_summary_unfolded ON dataset_summary (dataset) WHERE words IS NULL;
CREATE INDEX dead_letter_unfolded ON dead_letter (id) WHERE words IS NULL;
-- A version has no words. This finds two letters of its id or title, and its trigrams find more.
CREATE INDEX agreement_bigrams ON agreement
    USING gin (bigrams(lower(dataset COLLATE "default" || ' ' || coalesce(title, '')) COLLATE "C"))
    WITH (gin_pending_list_limit = 256);
DROP INDEX IF EXISTS dataset_summary_dataset_title_depositor_idx;

-- An older release changes and erases these rows without knowing of their words.
CREATE FUNCTION forget_words() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.words = NULL; RETURN NEW; END';
CREATE TRIGGER forget_words BEFORE UPDATE ON dataset_summary FOR EACH ROW
    WHEN ((OLD.title, OLD.depositor) IS DISTINCT FROM (NEW.title, NEW.depositor) AND OLD.words = NEW.words)
    EXECUTE FUNCTION forget_words();
CREATE TRIGGER forget_words BEFORE UPDATE OF erased ON dead_letter FOR EACH ROW EXECUTE FUNCTION forget_words();
