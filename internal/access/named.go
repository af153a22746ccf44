package access

import (
	"context"
	"errors"

	"example.com/ssobroker/internal/signing"
	"example.com/ssobroker/session"
)

// Named is a session that a credential names, whether or not it gives access now.
type Named struct {
	Key    session.Key
	Ticket *Ticket
}

// Named lists the sessions behind credentials. Signing out goes by this, as it must
// also work for a session that is past its grace or has lost its roles.
func (d *Decider) Named(ctx context.Context, credentials Credentials, app *App) (named []Named, err error) {
	for _, token := range credentials.tokens[:credentials.count] {
		switch shapeOf(token) {
		case sessionID:
			named = append(named, Named{Key: session.KeyOf(token)})
		case sealedPass:
			if pass, ok := d.OpenPass(token); ok && (pass.App == "" || pass.App == app.ID) {
				named = append(named, Named{Key: pass.Session, Ticket: pass.Ticket})
			}
		case jsonWebToken:
			if claims, err := d.JWTs.Verify(ctx, token); err == nil {
				named = append(named, Named{Key: claims.Session})
			} else if errors.Is(err, signing.ErrUnavailable) {
				return nil, err
			}
		}
	}
	return named, nil
}
