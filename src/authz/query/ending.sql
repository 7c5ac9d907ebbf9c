-- The embargoes and leases that end from the day $1 until $2 days later. A policy that begins or
-- ends changes nothing if another one gives the same people, or everyone, access on the other side
-- of that day. $3 is the group that stands in for Anonymous.
SELECT DISTINCT what, day, object, type, principal
FROM authz_grant own JOIN authz_object ON id = object,
    LATERAL (VALUES ('embargo', first_day, first_day > $1, first_day - 1),
                    ('lease', last_day, last_day >= $1, last_day + 1)) ending (what, day, is_ahead, other_side)
WHERE action = 'READ' AND type IN ('core.item', 'core.bitstream') AND first_day <= last_day
    AND (first_day BETWEEN $1 AND $1 + $2::int OR last_day BETWEEN $1 AND $1 + $2::int)
    AND is_ahead AND day <= $1 + $2::int
    AND NOT EXISTS (SELECT FROM authz_grant other
        WHERE (other.object, other.action) = (own.object, 'READ') AND other_side BETWEEN other.first_day AND other.last_day
            AND other.principal IN (own.principal, 'Anonymous', 'group:' || $3::uuid) OFFSET 0)
ORDER BY day, object, principal, what
