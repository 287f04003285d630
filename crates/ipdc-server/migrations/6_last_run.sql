-- When the service was last known to run, for a start with the clock behind. It has at most one row.
CREATE TABLE last_run (id BIGINT PRIMARY KEY, time BIGINT NOT NULL);
