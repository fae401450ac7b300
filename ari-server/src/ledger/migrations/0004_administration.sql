-- What an operator changed, and totals from which reports are read without reading the calls.

CREATE TABLE changes (
    id         BIGSERIAL PRIMARY KEY,
    created_at BIGINT NOT NULL,
    source     TEXT NOT NULL,
    actor      TEXT NOT NULL,
    action     TEXT NOT NULL,
    account    TEXT REFERENCES accounts (id),
    details    TEXT NOT NULL
);
CREATE INDEX changes_by_account ON changes (account, id);

-- The calls that have a receipt, by the day of their admission. A class of usage without a column has a row of its
-- own, with its name in `class` and its count in `other`.
CREATE TABLE daily_usage (
    day          BIGINT NOT NULL,
    account      TEXT NOT NULL,
    provider     TEXT NOT NULL,
    model        TEXT NOT NULL,
    class        TEXT NOT NULL,
    calls        BIGINT,
    unproven     BIGINT,
    charge       BIGINT,
    input        BIGINT,
    cached_input BIGINT,
    cache_write  BIGINT,
    output       BIGINT,
    other        BIGINT,
    PRIMARY KEY (day, account, provider, model, class)
) /* WITHOUT ROWID */;

-- Recent closed calls, in steps of an hour and of a day, for the dashboard.
CREATE TABLE series (
    step      BIGINT NOT NULL,
    dimension TEXT NOT NULL,
    name      TEXT NOT NULL,
    start     BIGINT NOT NULL,
    -- In the dimension `latency`, the range of times that the row counts.
    bucket    BIGINT NOT NULL,
    -- Each process has its own rows, so that one that hangs in mid-transaction locks none of another's.
    writer    BIGINT NOT NULL,
    calls     BIGINT,
    charge    BIGINT,
    errors    BIGINT,
    forfeits  BIGINT,
    forfeited BIGINT,
    timed     BIGINT,
    millis    BIGINT,
    PRIMARY KEY (step, dimension, name, start, bucket, writer)
) /* WITHOUT ROWID */;

CREATE INDEX accounts_by_time ON accounts (created_at, id);
CREATE INDEX accounts_by_name ON accounts (name);
CREATE INDEX calls_not_settled ON calls (created_at, id) WHERE state <> 'settled';
CREATE INDEX calls_to_review ON calls (created_at, id) WHERE deadline IS NOT NULL OR forfeited = 1;

-- The network that asked for a handshake, if a limit applies to it.
ALTER TABLE handshakes ADD COLUMN address TEXT;
CREATE INDEX handshakes_by_address ON handshakes (address, created_at) WHERE address IS NOT NULL;
