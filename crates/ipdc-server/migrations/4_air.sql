-- The lease on the broadcast. It has one row.
CREATE TABLE air (
    -- The node that sends, or 0.
    holder    BIGINT NOT NULL,
    -- Counted up by the holder. When it stands still, another node takes over.
    beat      BIGINT NOT NULL,
    -- How far its TOIs and FDT Instance IDs have come.
    numbering TEXT NOT NULL
);
INSERT INTO air VALUES (0, 0, '1');
