-- DSpace's id of the version that an item is.
ALTER TABLE authz_object ADD version_id bigint;
CREATE INDEX authz_object_version ON authz_object (version_id) WHERE version_id IS NOT NULL;

-- The last event about an object or a group that the follower has published.
ALTER TABLE dspace_site ADD last_kind text, ADD last_id uuid, ADD last_version bigint;

-- Where rightsd's answer was not DSpace's.
CREATE TABLE dspace_difference (
    feature     text NOT NULL,
    type        text NOT NULL,
    object      text NOT NULL,
    eperson     uuid NOT NULL, -- the nil UUID is the anonymous user
    outcome     text NOT NULL,
    explanation text[] NOT NULL,
    times       bigint NOT NULL DEFAULT 1,
    seen_at     timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (feature, type, object, eperson)
);
CREATE INDEX dspace_difference_kept ON dspace_difference ((outcome <> 'unknown') DESC, seen_at DESC);
