CREATE TABLE signing_keys (
  generation BIGINT NOT NULL PRIMARY KEY,
  set_id {key} NOT NULL,
  sealed {blob} NOT NULL
) {table};
