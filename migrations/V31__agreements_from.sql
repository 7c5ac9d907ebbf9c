-- The setting dspace.agreements_from as the follower has it. Other processes may lack it.
ALTER TABLE dspace_site ADD agreements_from date;
