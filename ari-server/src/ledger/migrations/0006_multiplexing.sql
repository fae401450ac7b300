-- Calls that overlap on a connection share its ciphertext. That is stored under the first of them,
-- which the others name here, with the byte at which their own part starts.
ALTER TABLE calls ADD COLUMN spool TEXT;
ALTER TABLE calls ADD COLUMN spool_start BIGINT NOT NULL DEFAULT 0;

-- Unproven calls that name the same one here were cut off together, and count as one strike.
ALTER TABLE calls ADD COLUMN incident TEXT;
