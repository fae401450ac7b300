-- A child's calls count towards its parent's exposure.
ALTER TABLE accounts ADD COLUMN parent TEXT REFERENCES accounts (id);
CREATE INDEX accounts_by_parent ON accounts (parent) WHERE parent IS NOT NULL;

-- The most that the call can cost the operator.
ALTER TABLE calls ADD COLUMN worst_case BIGINT NOT NULL DEFAULT 0;
-- 1 if its charge is a forfeit.
ALTER TABLE calls ADD COLUMN forfeited BIGINT NOT NULL DEFAULT 0;
-- From the request's first record to the reply's last.
ALTER TABLE calls ADD COLUMN reply_ms BIGINT;
-- What a forfeit is worked out from, beside `terms`, and dropped with them: the whole quote, and
-- the sizes and times of the reply's records.
ALTER TABLE calls ADD COLUMN prices TEXT;
ALTER TABLE calls ADD COLUMN tally BYTEA;

UPDATE calls SET worst_case = hold WHERE deadline IS NOT NULL;
UPDATE calls SET worst_case = hold, forfeited = 1 WHERE state = 'unproven';
CREATE INDEX calls_forfeited ON calls (account, closed_at) WHERE forfeited = 1;

-- When a node last took proofs, or 0 if none ever had to.
INSERT INTO settings
SELECT 'alive_at', CAST(COALESCE(MAX(COALESCE(closed_at, created_at)), 0) AS TEXT) FROM calls;
