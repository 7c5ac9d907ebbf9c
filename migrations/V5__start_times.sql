-- A start as it was given, if `first_day` alone does not say it: a timestamp, or "never". It is kept
-- as text because the instant depends on archive.time_zone, which is applied when it is read.
ALTER TABLE authz_grant ADD start text;
ALTER TABLE authz_reader ADD start text;
