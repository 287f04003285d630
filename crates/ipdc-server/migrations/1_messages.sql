-- Times are milliseconds since 1970. BYTES stands for each database's own binary type.

-- A message's newest version. The row outlives its edition, so that versions go on counting.
CREATE TABLE messages (
    type       BIGINT NOT NULL,
    id         BIGINT NOT NULL,
    version    BIGINT NOT NULL,
    sequence   BIGINT NOT NULL,
    held_until BIGINT NOT NULL,
    edition    BYTES,
    PRIMARY KEY (type, id)
);
CREATE INDEX messages_by_sequence ON messages (sequence) WHERE edition IS NOT NULL;

CREATE INDEX messages_by_end ON messages (held_until) WHERE edition IS NOT NULL;

CREATE TABLE next_ids (type BIGINT PRIMARY KEY, id BIGINT NOT NULL);

-- Who published what. Its sequence numbers order all changes.
CREATE TABLE audit (
    sequence BIGINT PRIMARY KEY,
    time     BIGINT NOT NULL,
    actor    TEXT NOT NULL,
    peer     TEXT NOT NULL,
    action   TEXT NOT NULL,
    type     BIGINT NOT NULL,
    id       BIGINT NOT NULL,
    version  BIGINT NOT NULL
);

CREATE TABLE idempotency (
    actor   TEXT NOT NULL,
    key     TEXT NOT NULL,
    request BYTES NOT NULL,
    answer  TEXT NOT NULL,
    created BIGINT NOT NULL,
    PRIMARY KEY (actor, key)
);

CREATE INDEX idempotency_by_age ON idempotency (created);

-- The CAP alerts that were published, or superseded before they came, and their messages.
-- One that was cancelled before it came has none.
CREATE TABLE alerts (name TEXT PRIMARY KEY, id BIGINT, sent BIGINT NOT NULL, noted BIGINT NOT NULL);
CREATE INDEX alerts_by_id ON alerts (id);

CREATE TABLE tokens (name TEXT PRIMARY KEY, hash BYTES NOT NULL UNIQUE, scopes TEXT NOT NULL, created BIGINT NOT NULL);

CREATE TABLE registrations (
    id      BIGINT PRIMARY KEY,
    channel TEXT NOT NULL,
    mode    TEXT NOT NULL,
    address TEXT NOT NULL,
    type    BIGINT,
    expires BIGINT NOT NULL
);
CREATE INDEX registrations_by_expiry ON registrations (expires);
CREATE INDEX registrations_by_audience ON registrations (mode, channel, address) WHERE mode <> 'Poll';
