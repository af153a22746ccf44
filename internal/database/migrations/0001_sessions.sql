CREATE TABLE session_items (
  item_key {key} NOT NULL PRIMARY KEY,
  item_value {blob} NOT NULL,
  expires_at BIGINT NOT NULL
) {table};
CREATE INDEX session_items_expiry ON session_items (expires_at);

CREATE TABLE session_indexes (
  index_name {key} NOT NULL,
  item_key {key} NOT NULL,
  expires_at BIGINT NOT NULL,
  PRIMARY KEY (item_key, index_name)
) {table};
CREATE INDEX session_indexes_order ON session_indexes (index_name, expires_at, item_key);
CREATE INDEX session_indexes_expiry ON session_indexes (expires_at);

CREATE TABLE session_changes (
  seq BIGINT NOT NULL PRIMARY KEY,
  item_key {key} NOT NULL
) {table};
INSERT INTO session_changes (seq, item_key) VALUES (0, '');

CREATE TABLE session_change_counter (
  id INTEGER NOT NULL PRIMARY KEY,
  seq BIGINT NOT NULL
) {table};
INSERT INTO session_change_counter (id, seq) VALUES (1, 0);
