-- The services that this process finds down, and the jobs that it has paused.
ALTER TABLE worker ADD outages jsonb NOT NULL DEFAULT '[]', ADD paused text[] NOT NULL DEFAULT '{}';
