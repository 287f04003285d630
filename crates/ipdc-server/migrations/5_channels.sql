-- Where each channel has been sent, so that its messages can follow it to a new name.
CREATE TABLE channels (name TEXT PRIMARY KEY, address TEXT NOT NULL);
