CREATE TABLE accounts (
  id {serial},
  username {key} NOT NULL,
  email {key} NOT NULL,
  display_name {key} NOT NULL,
  password_hash {text} NOT NULL,
  roles {text} NOT NULL,
  permissions {text} NOT NULL,
  apps {text} NOT NULL,
  superadmin BOOLEAN NOT NULL,
  break_glass BOOLEAN NOT NULL,
  must_change_password BOOLEAN NOT NULL,
  deleted BOOLEAN NOT NULL,
  totp_secret {blob},
  recovery_hashes {text} NOT NULL,
  stamp {key} NOT NULL,
  kept_session {key} NOT NULL,
  revision BIGINT NOT NULL,
  created_at BIGINT NOT NULL,
  updated_at BIGINT NOT NULL,
  imported_as {key},
  username_key {key} NOT NULL,
  email_key {key},
  search_text {text} NOT NULL,
  restricted BOOLEAN NOT NULL,
  administrator INTEGER NOT NULL
) {table};
CREATE UNIQUE INDEX accounts_username ON accounts (username_key);
CREATE UNIQUE INDEX accounts_email ON accounts (email_key);
CREATE INDEX accounts_order ON accounts (deleted, username_key, restricted);
CREATE INDEX accounts_revision ON accounts (revision);
CREATE INDEX accounts_administrators ON accounts (administrator);

CREATE TABLE account_state (
  id INTEGER NOT NULL PRIMARY KEY,
  revision BIGINT NOT NULL,
  superadmin_id BIGINT NOT NULL,
  configured_hash {text} NOT NULL
) {table};
INSERT INTO account_state (id, revision, superadmin_id, configured_hash) VALUES (1, 0, 0, '');

CREATE TABLE role_permissions (
  role_name {key} NOT NULL,
  permission {key} NOT NULL,
  PRIMARY KEY (role_name, permission)
) {table};

CREATE TABLE spent_recovery_codes (
  code_hash {key} NOT NULL PRIMARY KEY,
  spent_at BIGINT NOT NULL
) {table};
