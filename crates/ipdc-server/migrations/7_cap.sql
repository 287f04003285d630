-- What has become of the CAP alerts of one name whose `sent` lies in a span, which is mostly one instant.
-- `state` is current, ended, or merged for a row of the older table, which did not tell those apart.
CREATE TABLE cap_alerts (
    name       TEXT NOT NULL,
    first_sent BIGINT NOT NULL,
    last_sent  BIGINT NOT NULL,
    id         BIGINT,
    state      TEXT NOT NULL,
    noted      BIGINT NOT NULL,
    PRIMARY KEY (name, first_sent, last_sent)
);
CREATE INDEX cap_alerts_by_id ON cap_alerts (id);
CREATE INDEX cap_alerts_by_age ON cap_alerts (noted);

INSERT INTO cap_alerts
SELECT name, 0, sent, id, CASE WHEN id IS NULL THEN 'ended' ELSE 'merged' END, noted FROM alerts;
DROP TABLE alerts;
