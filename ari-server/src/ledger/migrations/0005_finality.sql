-- What the keeper needs in order to follow a chain that reorganises, and payers who lose track.

-- A channel is read until the `block` in which it last changed is this one or older.
ALTER TABLE escrows ADD COLUMN final_block BIGINT NOT NULL DEFAULT 0;
CREATE INDEX channels_by_block ON channels (escrow, block);

-- 1 if the ARI made its key, and so makes another for a payer who has lost it.
ALTER TABLE channels ADD COLUMN recoverable BIGINT NOT NULL DEFAULT 0;

-- 1 while the chain can still change its mind about the authorisation.
ALTER TABLE deposits ADD COLUMN followed BIGINT NOT NULL DEFAULT 0;
-- Its channel's balance when the authorisation was last seen unused.
ALTER TABLE deposits ADD COLUMN balance_before BIGINT NOT NULL DEFAULT 0;
-- The block in which it was found to work.
ALTER TABLE deposits ADD COLUMN checked_in BIGINT NOT NULL DEFAULT 0;
-- 1 until it first has an outcome. A refund that is asked for after that stands.
ALTER TABLE deposits ADD COLUMN reopens BIGINT NOT NULL DEFAULT 0;
-- 1 if the last that its payer heard was to ask again.
ALTER TABLE deposits ADD COLUMN unanswered BIGINT NOT NULL DEFAULT 0;
-- The deposit that this one was signed in place of. Such a one is never sent.
ALTER TABLE deposits ADD COLUMN repeats TEXT;

UPDATE deposits SET followed = 1, reopens = 1 WHERE state = 'pending';
CREATE INDEX deposits_followed ON deposits (channel) WHERE followed = 1;
CREATE INDEX deposits_unanswered ON deposits (channel) WHERE unanswered = 1;
