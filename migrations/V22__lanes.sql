-- The lane in which the command to render is sent again, if it was lost.
ALTER TABLE agreement_due ADD bulk boolean NOT NULL DEFAULT false;
CREATE INDEX agreement_due_lane ON agreement_due (bulk);
