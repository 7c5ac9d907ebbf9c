-- The newest version of each object and group, as it was published. With the dataset records,
-- this is all that the other tables here are derived from.
CREATE TABLE authz_input (
    kind    text NOT NULL CHECK (kind IN ('object', 'group')),
    id      uuid NOT NULL,
    version bigint NOT NULL,
    digest  bytea NOT NULL,
    data    json, -- NULL: deleted
    PRIMARY KEY (kind, id)
);

-- A principal is 'Anonymous', 'Registered', 'group:' || uuid or 'eperson:' || uuid.
CREATE TABLE authz_member (
    member    text COLLATE "C" NOT NULL,
    member_of uuid NOT NULL,
    PRIMARY KEY (member_of, member)
);
CREATE INDEX authz_member_upwards ON authz_member (member) INCLUDE (member_of);

CREATE TABLE authz_object (
    id        uuid PRIMARY KEY,
    type      text, -- NULL: deleted
    parent    uuid,
    mapped_to uuid[] NOT NULL,
    original  boolean NOT NULL,
    state     text NOT NULL
);
CREATE INDEX authz_object_downwards ON authz_object (type, parent);

CREATE TABLE authz_grant (
    object    uuid NOT NULL,
    principal text COLLATE "C" NOT NULL,
    action    text NOT NULL,
    first_day date NOT NULL,
    last_day  date NOT NULL,
    custom    boolean NOT NULL,
    PRIMARY KEY (object, principal, action, first_day, last_day, custom)
);
CREATE INDEX authz_grant_held ON authz_grant (principal, action) WHERE action IN ('ADMIN', 'ADD', 'WRITE');

-- The item, bundle and files of a dataset. All that have one audience share its readers, so that
-- the rows grow with files plus readers and not with their product.
CREATE TABLE authz_claim (
    id       uuid NOT NULL,
    dataset  text COLLATE "C" NOT NULL,
    type     text NOT NULL,
    parent   uuid,
    audience text NOT NULL,
    PRIMARY KEY (id, dataset)
);
CREATE INDEX authz_claim_dataset ON authz_claim (dataset);
CREATE INDEX authz_claim_downwards ON authz_claim (type, parent);

CREATE TABLE authz_reader (
    dataset   text COLLATE "C" NOT NULL,
    audience  text NOT NULL,
    principal text COLLATE "C" NOT NULL,
    first_day date NOT NULL,
    depositor boolean NOT NULL,
    PRIMARY KEY (dataset, audience, principal, depositor)
);

-- UUIDs that a dataset's record once named. Their own READ policies stay without effect, or dropping
-- a closed file from its dataset would open it. An input, not derived: rows are only ever added.
CREATE TABLE authz_released (id uuid PRIMARY KEY);

-- UUIDs that two datasets have been seen to claim. Only for reporting; reads look at the claims.
CREATE TABLE authz_contest (id uuid PRIMARY KEY);
