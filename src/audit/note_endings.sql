-- Makes the endings in $2 to $4 the only ones of the items $1, and returns those that are new or
-- have come nearer. $5 is today.
-- An embargo is remembered before its first notice too. A policy that is made with today as its
-- start was never remembered, and so is taken for no embargo.
WITH found (item, day, days_ahead) AS (SELECT * FROM unnest($2::uuid[], $3::date[], $4::int[])),
gone AS (DELETE FROM audit_ending WHERE item = ANY($1) AND (item, day) NOT IN (SELECT item, day FROM found))
INSERT INTO audit_ending AS known SELECT * FROM found
WHERE day > $5 OR EXISTS (SELECT FROM audit_ending WHERE (item, day) = (found.item, found.day))
ON CONFLICT (item, day) DO UPDATE SET days_ahead = excluded.days_ahead
WHERE excluded.days_ahead < coalesce(known.days_ahead, excluded.days_ahead + 1)
RETURNING item, day
