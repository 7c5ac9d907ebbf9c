-- A finding that opens again loses its acceptance, and one that resolves keeps it as a record.
INSERT INTO audit_finding AS known (id, rule, item, dataset, finding, extent, state)
SELECT id, rule, item, dataset, finding, extent, state FROM json_populate_recordset(NULL::audit_finding, $1)
ON CONFLICT (id) DO UPDATE SET
    (item, dataset, finding, extent, state)
        = (excluded.item, excluded.dataset, excluded.finding, excluded.extent, excluded.state),
    opened_at = CASE WHEN excluded.state = 'open' AND known.state <> 'open' THEN now() ELSE known.opened_at END,
    resolved_at = CASE WHEN excluded.state = 'resolved' THEN coalesce(known.resolved_at, now()) END,
    accepted_at = CASE WHEN excluded.state <> 'open' THEN known.accepted_at END,
    accepted_by = CASE WHEN excluded.state <> 'open' THEN known.accepted_by END,
    reason = CASE WHEN excluded.state <> 'open' THEN known.reason END
