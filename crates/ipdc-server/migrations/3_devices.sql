-- A SimplePush user agent, or an AOI client.
CREATE TABLE devices (
    id          TEXT PRIMARY KEY,
    protocol    TEXT NOT NULL,
    -- How it can be reached, as the JSON of an AOI channel activation.
    channels    TEXT NOT NULL,
    -- 1 if one of those needs no connection of its own.
    sleeps      BIGINT NOT NULL,
    -- A digest of the IMSI that it is bound to.
    sim         TEXT,
    compression TEXT,
    -- The node that it is connected to, or 0, and when it last arrived at one.
    node        BIGINT NOT NULL,
    seen        BIGINT NOT NULL,
    -- Which published messages it has acknowledged, as `Heard` writes that.
    heard       TEXT NOT NULL
);
CREATE UNIQUE INDEX devices_by_sim ON devices (sim) WHERE sim IS NOT NULL;
CREATE INDEX devices_asleep ON devices (id) WHERE sleeps = 1;
CREATE INDEX devices_by_age ON devices (seen);

-- Senders know a subscription by its token, and its device knows it by its label.
CREATE TABLE subscriptions (
    device      TEXT NOT NULL,
    label       TEXT NOT NULL,
    token       TEXT NOT NULL,
    application TEXT NOT NULL,
    PRIMARY KEY (device, label)
);
CREATE INDEX subscriptions_by_token ON subscriptions (token, device);
CREATE INDEX subscriptions_by_application ON subscriptions (application, device);

CREATE INDEX deliveries_by_device ON deliveries (recipient, priority, id)
    WHERE stage <> 'done' AND substr(recipient, 1, 7) = 'device:';

-- The latest version of each SimplePush endpoint.
CREATE TABLE versions (token TEXT PRIMARY KEY, version BIGINT NOT NULL);

-- AOI's server applications. A removed one stays, so that it can be told so.
CREATE TABLE applications (
    id       TEXT PRIMARY KEY,
    owner    TEXT NOT NULL,
    name     TEXT NOT NULL,
    standing TEXT NOT NULL,
    callback TEXT,
    -- A day since 1970, and the notifications that it has sent on that day.
    day      BIGINT NOT NULL,
    sent     BIGINT NOT NULL
);
CREATE UNIQUE INDEX applications_by_name ON applications (owner, name) WHERE standing <> 'removed';

-- Each AOI client's latest statistics.
CREATE TABLE reports (device TEXT PRIMARY KEY, received BIGINT NOT NULL, content TEXT NOT NULL);

-- Each mobile network's wake-up server.
CREATE TABLE operators (network TEXT PRIMARY KEY, url TEXT NOT NULL, secret TEXT NOT NULL);
