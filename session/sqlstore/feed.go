package sqlstore

import (
	"context"
	"database/sql"
	"strconv"
	"strings"

	"example.com/ssobroker/internal/database"
)

const feedLength = 10_000

// Publish implements session.Feed. The counter's row lock makes changes commit in
// the order of their numbers, so that a reader never steps over one.
func (s *Store) Publish(ctx context.Context, key string) error {
	return s.db.Tx(ctx, func(tx *database.Tx) error {
		if _, err := tx.Exec(ctx, `UPDATE session_change_counter SET seq = seq + 1 WHERE id = 1`); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `INSERT INTO session_changes (seq, item_key) SELECT seq, ? FROM session_change_counter WHERE id = 1`, key)
		return err
	})
}

// Changes implements session.Feed. It reads from the cursor's own row, whose
// absence shows that the feed was trimmed or the database restored.
func (s *Store) Changes(ctx context.Context, cursor string) (keys []string, next string, gap bool, err error) {
	var first string
	collect := func(rows *sql.Rows) error {
		var seq, key string
		err := rows.Scan(&seq, &key)
		if next = seq + "/" + key; first == "" {
			first = next
		} else {
			keys = append(keys, key)
		}
		return err
	}
	number, _, _ := strings.Cut(cursor, "/")
	if seq, parseErr := strconv.ParseInt(number, 10, 64); parseErr == nil {
		err = s.db.Query(ctx, collect, `SELECT seq, item_key FROM session_changes WHERE seq >= ? ORDER BY seq`, seq)
		if err != nil || first == cursor {
			return keys, next, false, err
		}
	}
	err = s.db.Query(ctx, collect, `SELECT seq, item_key FROM session_changes ORDER BY seq DESC LIMIT 1`)
	return nil, next, true, err
}

func (s *Store) trimFeed(ctx context.Context) error {
	var latest int64
	if err := s.db.Get(ctx, []any{&latest}, `SELECT seq FROM session_change_counter WHERE id = 1`); err != nil {
		return err
	}
	_, err := s.db.Exec(ctx, `DELETE FROM session_changes WHERE seq < ?`, latest-feedLength)
	return err
}
