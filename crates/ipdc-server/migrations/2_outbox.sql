-- ROWID stands for a 64-bit integer that the database counts up.

-- Content that is to be delivered, once for all its recipients.
CREATE TABLE pushes (
    id          ROWID PRIMARY KEY,
    owner       TEXT NOT NULL,
    name        TEXT NOT NULL,
    -- An HTTP response: status line, headers and body.
    content     BYTES NOT NULL,
    method      TEXT NOT NULL,
    -- Where each address's result is to be posted, and how: as PAP 1 or 2, or with 0 as AOI.
    notify      TEXT,
    notice      BIGINT NOT NULL,
    received    BIGINT NOT NULL,
    -- 1 once a newer version has taken its place, and 2 when all its deliveries know that.
    withdrawn   BIGINT NOT NULL DEFAULT 0,
    UNIQUE (owner, name)
);

CREATE INDEX pushes_being_withdrawn ON pushes (id) WHERE withdrawn = 1;

-- One push's way to one recipient.
CREATE TABLE deliveries (
    id        ROWID PRIMARY KEY,
    push      BIGINT NOT NULL,
    -- As the initiator wrote it. One address may stand for several recipients.
    address   TEXT NOT NULL,
    recipient TEXT NOT NULL,
    bearer    TEXT NOT NULL,
    -- queued, sending, awaiting (a receipt) or done.
    stage     TEXT NOT NULL DEFAULT 'queued',
    priority  BIGINT NOT NULL,
    -- While it is being sent: when its claim runs out.
    due       BIGINT NOT NULL,
    expires   BIGINT NOT NULL,
    attempts  BIGINT NOT NULL DEFAULT 0,
    -- What a status query reports.
    state     TEXT NOT NULL DEFAULT 'pending',
    code      BIGINT NOT NULL DEFAULT 1000,
    cause     TEXT NOT NULL DEFAULT '',
    changed   BIGINT NOT NULL,
    response  BYTES,
    -- 1 if it was cancelled while being sent, and so must not be tried again.
    recalled  BIGINT NOT NULL DEFAULT 0,
    UNIQUE (push, address, recipient)
);
CREATE INDEX deliveries_in_turn ON deliveries (bearer, priority, due) WHERE stage = 'queued';
CREATE INDEX deliveries_under_way ON deliveries (due) WHERE stage = 'sending';
-- Only the search for what has expired repeats the second condition. Without it, PostgreSQL would
-- take this index for every statement once it has seen it empty.
CREATE INDEX deliveries_by_expiry ON deliveries (expires) WHERE stage <> 'done' AND attempts >= 0;
CREATE INDEX deliveries_by_end ON deliveries (changed) WHERE stage = 'done';

-- A short message, by its SMSC's name for it. Its receipt may be noted before its delivery is.
CREATE TABLE segments (name TEXT PRIMARY KEY, delivery BIGINT, receipt TEXT, noted BIGINT NOT NULL);
CREATE INDEX segments_by_delivery ON segments (delivery, noted);
