-- The version that an operator last reset the sequence from. A repeat of that event stays obsolete.
ALTER TABLE authz_input ADD abandoned_version bigint;
