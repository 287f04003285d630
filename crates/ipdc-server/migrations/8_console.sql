CREATE INDEX audit_by_message ON audit (type, id, sequence);

-- How far the change with this number in the audit log has come. Every node adds its own counts.
CREATE TABLE reach (
    sequence     BIGINT PRIMARY KEY,
    first_on_air BIGINT,
    rounds       BIGINT NOT NULL,
    delivered    BIGINT NOT NULL,
    acknowledged BIGINT NOT NULL,
    polls        BIGINT NOT NULL,
    sms_sent     BIGINT NOT NULL,
    sms_receipts BIGINT NOT NULL
);

-- What an entry of the audit log is about, in words, and whose second token let it go out.
CREATE TABLE audit_notes (sequence BIGINT PRIMARY KEY, summary TEXT, approver TEXT);

-- The requests that wait for a second token, and for a day those that have been decided.
CREATE TABLE approvals (
    id       TEXT PRIMARY KEY,
    -- waiting, approved, rejected or expired.
    state    TEXT NOT NULL,
    author   TEXT NOT NULL,
    peer     TEXT NOT NULL,
    created  BIGINT NOT NULL,
    expires  BIGINT NOT NULL,
    decider  TEXT,
    -- The request: its route in JSON and its body, and a digest of both.
    route    TEXT NOT NULL,
    body     BYTES NOT NULL,
    digest   BYTES NOT NULL,
    -- The author's idempotency key, and the digest that goes with it.
    key      TEXT,
    request  BYTES,
    basis    TEXT NOT NULL,
    -- The message in JSON: as planned, and once approved as published.
    answer   TEXT NOT NULL
);
CREATE INDEX approvals_by_state ON approvals (state, expires);

-- Each running monitor's last report. Its ID is its token's name, and a random one that it has made at its start.
CREATE TABLE monitors (id TEXT PRIMARY KEY, name TEXT NOT NULL, seen BIGINT NOT NULL, status TEXT NOT NULL);

-- The changes that monitors have heard, and after how many milliseconds.
CREATE TABLE hearings (
    sequence BIGINT NOT NULL,
    monitor  TEXT NOT NULL,
    name     TEXT NOT NULL,
    delay    BIGINT,
    PRIMARY KEY (sequence, monitor)
);

-- The console's templates, each in JSON.
CREATE TABLE templates (name TEXT PRIMARY KEY, content TEXT NOT NULL);
