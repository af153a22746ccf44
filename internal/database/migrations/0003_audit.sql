CREATE TABLE audit_entries (
  seq BIGINT NOT NULL PRIMARY KEY,
  entry_id {key} NOT NULL,
  happened_at BIGINT NOT NULL,
  action {key} NOT NULL,
  outcome {key} NOT NULL,
  actor {key} NOT NULL,
  actor_name {key} NOT NULL,
  provider {key} NOT NULL,
  address {key} NOT NULL,
  target {key} NOT NULL,
  app {key} NOT NULL,
  detail {text} NOT NULL,
  request_id {key} NOT NULL,
  key_id {key} NOT NULL,
  mac {key} NOT NULL
) {table};
CREATE UNIQUE INDEX audit_entries_id ON audit_entries (entry_id);
CREATE INDEX audit_entries_time ON audit_entries (happened_at, action, outcome);
CREATE INDEX audit_entries_action ON audit_entries (action, seq);
CREATE INDEX audit_entries_actor ON audit_entries (actor, seq);
CREATE INDEX audit_entries_actor_name ON audit_entries (actor_name, seq);
CREATE INDEX audit_entries_address ON audit_entries (address, seq);
CREATE INDEX audit_entries_request ON audit_entries (request_id, seq);

CREATE TABLE audit_keys (
  key_id {key} NOT NULL PRIMARY KEY,
  sealed {blob} NOT NULL,
  created_at BIGINT NOT NULL
) {table};

CREATE TABLE audit_head (
  id INTEGER NOT NULL PRIMARY KEY,
  seq BIGINT NOT NULL,
  link {key} NOT NULL
) {table};
INSERT INTO audit_head (id, seq, link) VALUES (1, 0, '');
