ALTER TABLE authz_object ADD submitter uuid;
