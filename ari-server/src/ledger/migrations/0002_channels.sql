-- Payment channels. Amounts here are the token's units: millionths of a dollar.

-- One row for each chain, token and signing key that has been configured.
CREATE TABLE escrows (
    id       TEXT PRIMARY KEY,
    -- The node that watches the chain and sends transactions, and the end of its lease.
    keeper   TEXT NOT NULL DEFAULT '',
    lease    BIGINT NOT NULL DEFAULT 0,
    -- The time of the last block in which every live channel was read.
    seen_at  BIGINT NOT NULL DEFAULT 0,
    -- Counts the deposits and refunds asked for, so that the keeper notices those of other nodes.
    requests BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE channels (
    id            TEXT PRIMARY KEY,
    escrow        TEXT NOT NULL REFERENCES escrows (id),
    account       TEXT NOT NULL UNIQUE REFERENCES accounts (id),
    config        TEXT NOT NULL,
    -- The highest voucher.
    signed        BIGINT NOT NULL,
    signature     TEXT NOT NULL,
    -- Set once a refund is due: the balance that may stay.
    keep          BIGINT,
    refund_tx     TEXT NOT NULL DEFAULT '',
    active_at     BIGINT NOT NULL,
    -- The rest mirrors the chain. The account's credits from this source add up to `balance`.
    block         BIGINT NOT NULL DEFAULT 0,
    balance       BIGINT NOT NULL DEFAULT 0,
    claimed       BIGINT NOT NULL DEFAULT 0,
    withdrawal_at BIGINT NOT NULL DEFAULT 0,
    refund_nonce  BIGINT NOT NULL DEFAULT 0,
    live          BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX channels_live ON channels (escrow) WHERE live = 1;

-- Every authorisation that was ever accepted, so that none is accepted twice.
CREATE TABLE deposits (
    nonce      TEXT PRIMARY KEY,
    channel    TEXT NOT NULL REFERENCES channels (id),
    calldata   BYTEA NOT NULL,
    state      TEXT NOT NULL CHECK (state IN ('pending', 'done', 'failed')),
    tx         TEXT NOT NULL DEFAULT '',
    created_at BIGINT NOT NULL
);
CREATE INDEX deposits_by_time ON deposits (created_at);
CREATE INDEX deposits_pending ON deposits (channel) WHERE state = 'pending';
