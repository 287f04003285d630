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
