package database

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/pressly/goose/v3"
)

// Each file is NNNN_name.sql and holds statements that end in ";" and a line
// break. A released file is never edited. MySQL cannot roll back a schema
// change, so statements must be safe to run again after a crash.
//
//go:embed migrations/*.sql
var migrationFiles embed.FS

const (
	versionTable = "broker_schema"
	lockRetry    = 20 * time.Millisecond
)

// Migrate brings the schema up to date. Replicas may call it at the same time.
func (db *DB) Migrate(ctx context.Context) error {
	if db.migrated.Load() {
		return nil
	}
	unlock, err := db.lockSchema(ctx)
	if err != nil {
		return fmt.Errorf("reach the database: %w", err)
	}
	defer unlock()
	if db.dialect == SQLite {
		if _, err := db.pool.ExecContext(ctx, "PRAGMA journal_mode=WAL"); err != nil {
			return fmt.Errorf("open %s: %w", db.path, err)
		}
	}
	migrations, err := db.migrations()
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(goose.Dialect(db.dialect), db.pool, nil, goose.WithTableName(versionTable),
		goose.WithGoMigrations(migrations...), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("migrate the database: %w", err)
	}
	db.migrated.Store(true)
	return nil
}

// SchemaVersions returns the version in the database and the one this program
// migrates to. It changes nothing; a database never migrated has version 0.
func (db *DB) SchemaVersions(ctx context.Context) (have, want int64, err error) {
	migrations, err := db.migrations()
	if err != nil {
		return 0, 0, err
	}
	want = migrations[len(migrations)-1].Version
	if err := db.pool.PingContext(ctx); err != nil {
		return 0, want, err
	}
	err = db.pool.QueryRowContext(ctx, "SELECT MAX(version_id) FROM "+versionTable).Scan(&have)
	if err != nil && !isMissingTable(err) {
		return 0, want, err
	}
	return have, want, nil
}

func isMissingTable(err error) bool {
	text := err.Error()
	return strings.Contains(text, "no such table") || strings.Contains(text, "42P01") || strings.Contains(text, "42S02")
}

func (db *DB) migrations() ([]*goose.Migration, error) {
	files, err := migrationFiles.ReadDir("migrations")
	if err != nil {
		return nil, err
	}
	var migrations []*goose.Migration
	for _, file := range files {
		version, err := goose.NumericComponent(file.Name())
		if err != nil {
			return nil, err
		}
		text, err := migrationFiles.ReadFile("migrations/" + file.Name())
		if err != nil {
			return nil, err
		}
		script := db.dialect.columnTypes().Replace(string(text))
		up := func(ctx context.Context, tx *sql.Tx) error { return runScript(ctx, tx, script) }
		migrations = append(migrations, goose.NewGoMigration(version, &goose.GoFunc{RunTx: up}, nil))
	}
	return migrations, nil
}

func runScript(ctx context.Context, tx *sql.Tx, script string) error {
	for statement := range strings.SplitSeq(script, ";\n") {
		if strings.TrimSpace(statement) == "" {
			continue
		}
		if _, err := tx.ExecContext(ctx, statement); err != nil && !alreadyApplied(err) {
			return err
		}
	}
	return nil
}

// alreadyApplied recognises a MySQL table, column, index or row left by a run that crashed.
func alreadyApplied(err error) bool {
	e, ok := errors.AsType[*mysql.MySQLError](err)
	return ok && (e.Number == 1050 || e.Number == 1060 || e.Number == 1061 || e.Number == 1062)
}

// lockSchema takes a lock that the server or the kernel drops if we die.
func (db *DB) lockSchema(ctx context.Context) (unlock func(), err error) {
	if db.dialect == SQLite {
		return lockFile(ctx, db.path+".lock")
	}
	take, release := "SELECT pg_try_advisory_lock(7316001)", "SELECT pg_advisory_unlock(7316001)"
	if db.dialect == MySQL {
		take, release = "SELECT GET_LOCK('ssobroker.schema', 0)", "SELECT RELEASE_LOCK('ssobroker.schema')"
	}
	conn, err := db.pool.Conn(ctx)
	if err != nil {
		return nil, err
	}
	err = retryLock(ctx, func() (taken bool, err error) {
		err = conn.QueryRowContext(ctx, take).Scan(&taken)
		return taken, err
	})
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), connectTimeout)
		defer cancel()
		_, _ = conn.ExecContext(ctx, release)
		_ = conn.Close()
	}, nil
}

func lockFile(ctx context.Context, path string) (unlock func(), err error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	err = retryLock(ctx, func() (bool, error) {
		err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return false, nil
		}
		return err == nil, err
	})
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return func() { _ = file.Close() }, nil
}

func retryLock(ctx context.Context, try func() (bool, error)) error {
	for {
		if taken, err := try(); taken || err != nil {
			return err
		}
		select {
		case <-time.After(lockRetry):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
