package accounts

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"example.com/ssobroker/fallback"
	"example.com/ssobroker/internal/database"
	"example.com/ssobroker/internal/password"
	"example.com/ssobroker/rolemap"
)

// MaxImportRows bounds an import's memory, and how long it keeps other edits waiting.
const MaxImportRows = 250_000

// pendingRow is a checked row, in less memory than a row takes.
type pendingRow struct {
	line                                   int
	username, email, name                  string
	usernameKey, emailKey                  string
	password                               string
	roles, permissions                     []string
	sealedTOTP                             []byte
	plain, deleted, mustChange, breakGlass bool
}

func (p *pendingRow) row() row {
	return row{
		Account: Account{Username: p.username, Email: p.email, Name: p.name, Roles: p.roles, Permissions: p.permissions,
			Deleted: p.deleted, MustChangePassword: p.mustChange, BreakGlass: p.breakGlass},
		passwordHash: p.password, sealedTOTP: p.sealedTOTP, importedAs: sql.NullString{String: p.usernameKey, Valid: true},
	}
}

func (b *batch) reject(line int, err error) {
	fault, ok := errors.AsType[RowError](err)
	if !ok {
		// A reader's own error may name the line already.
		fault = RowError{Line: line, Message: strings.TrimPrefix(err.Error(), fmt.Sprintf("line %d: ", line))}
	}
	b.bad = append(b.bad, fault)
}

func (b *batch) read(ctx context.Context, rows iter.Seq2[Imported, error]) error {
	known := b.store.assignable(b.actor)
	lineOf := map[string]int{}
	for in, err := range rows {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if len(b.fresh)+len(b.bad) == MaxImportRows {
			return invalid("", "the file has more than %d rows: split it", MaxImportRows)
		}
		var p *pendingRow
		if err == nil {
			p, err = b.check(in, known)
		}
		if err == nil {
			err = p.claimNames(lineOf)
		}
		if err != nil {
			b.reject(in.Line, err)
			continue
		}
		b.fresh = append(b.fresh, p)
	}
	return nil
}

func (b *batch) check(in Imported, known []rolemap.Role) (p *pendingRow, err error) {
	a := Account{Username: cmp.Or(strings.TrimSpace(in.Username), in.Email), Email: in.Email, Name: in.Name, Roles: in.Roles, Permissions: in.Permissions}
	if err := a.tidy(b.actor, nil, known); err != nil {
		return nil, err
	}
	// Cloned, because a reader's fields are often slices of a whole line with many more columns.
	p = &pendingRow{line: in.Line, username: strings.Clone(a.Username), email: strings.Clone(a.Email), name: strings.Clone(a.Name),
		password: strings.Clone(cmp.Or(in.PasswordHash, in.PlainPassword)), plain: in.PasswordHash == "",
		roles: a.Roles, permissions: a.Permissions, deleted: in.Deleted, mustChange: in.MustChangePassword, breakGlass: in.BreakGlass}
	p.usernameKey, p.emailKey = fallback.FoldName(p.username), fallback.FoldName(p.email)
	switch {
	case p.password == "":
		err = errors.New("there is no password")
	case in.PasswordHash != "" && in.PlainPassword != "":
		err = errors.New("there is both a password and a hash")
	case !p.plain:
		err = password.CheckStored(p.password)
	case len(p.password) > password.MaxBytes:
		err = password.ErrLength
	case strings.ContainsRune(p.password, 0):
		err = errors.New("the password holds a NUL character")
	}
	if err == nil && in.TOTPSecret != "" {
		p.sealedTOTP, err = b.store.sealTOTP(in.TOTPSecret)
	}
	return p, err
}

func (p *pendingRow) claimNames(lineOf map[string]int) error {
	if line, taken := lineOf[p.usernameKey]; taken {
		return fmt.Errorf("the username %q is on line %d too, and letter case does not count", p.username, line)
	}
	if line, taken := lineOf[p.emailKey]; taken {
		return fmt.Errorf("the email %q is on line %d too, and letter case does not count", p.email, line)
	}
	lineOf[p.usernameKey] = p.line
	if p.emailKey != "" {
		lineOf[p.emailKey] = p.line
	}
	return nil
}

// dropExisting leaves in fresh the rows that have no account, and fails if any row is bad.
func (b *batch) dropExisting(ctx context.Context, q database.Querier) error {
	var fresh []*pendingRow
	for chunk := range slices.Chunk(b.fresh, 4*b.rowsPerStatement()) {
		var usernames, names []any
		for _, p := range chunk {
			usernames, names = append(usernames, p.usernameKey), append(names, p.usernameKey, p.emailKey)
		}
		imported, err1 := present(ctx, q, "imported_as", usernames)
		asUsername, err2 := present(ctx, q, "username_key", names)
		asEmail, err3 := present(ctx, q, "email_key", names)
		if err := cmp.Or(err1, err2, err3); err != nil {
			return err
		}
		for _, p := range chunk {
			switch {
			case imported[p.usernameKey] || asUsername[p.usernameKey]:
				b.existing++
			case asEmail[p.usernameKey]:
				b.reject(p.line, fmt.Errorf("the username %q is another account's email", p.username))
			case asUsername[p.emailKey] || asEmail[p.emailKey]:
				b.reject(p.line, fmt.Errorf("the email %q belongs to another account", p.email))
			default:
				fresh = append(fresh, p)
			}
		}
	}
	b.fresh = fresh
	if len(b.bad) > 0 {
		return invalid("", "nothing was imported, because of bad rows (%d)", len(b.bad))
	}
	return nil
}

func present(ctx context.Context, q database.Querier, column string, keys []any) (map[string]bool, error) {
	found := map[string]bool{}
	err := q.Query(ctx, func(rows *sql.Rows) error {
		var key string
		err := rows.Scan(&key)
		found[key] = true
		return err
	}, "SELECT "+column+" FROM accounts WHERE "+column+" IN "+placeholders(len(keys)), keys...)
	return found, err
}
