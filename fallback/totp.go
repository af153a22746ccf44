package fallback

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pquerna/otp/totp"
)

const (
	totpPeriod = 30 * time.Second
	totpDigits = 6
	// usedCodeKeep covers the three periods in which a code is good, and replicas' clocks.
	usedCodeKeep     = 5 * time.Minute
	usedRecoveryKeep = 20 * 365 * 24 * time.Hour
)

var errSecretUnreadable = errors.New("the account's TOTP secret cannot be read: put the key that sealed it back into `secret`, or use a recovery code")

// FinishTOTP completes a login that Login left at ErrTOTPRequired. subject and
// stamp are that account's, and must be kept where the client cannot change them.
// If the password has changed since, the result is ErrInvalidCredentials.
func (a *Authenticator) FinishTOTP(ctx context.Context, subject, stamp, code string, address netip.Addr) (Account, error) {
	var account Account
	err := a.counted(ctx, address, func(r *reservation) error {
		if err := cmp.Or(r.aim(ctx, subject), r.refuseOnStandby(subject)); err != nil {
			return err
		}
		found, err := a.findSubject(ctx, subject)
		if err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
		if err != nil || !found.HasTOTP || !found.Honours(stamp, "") {
			r.failed = true
			return ErrInvalidCredentials
		}
		if err := r.checkCode(ctx, found, code); err != nil {
			return err
		}
		account, r.signedIn = found.Account, subject
		return nil
	})
	if err != nil {
		return Account{}, err
	}
	return account, nil
}

// ConfirmEnrolment checks, under the lockout, that code comes from a secret that
// subject is about to enrol. The code cannot be used to sign in afterwards.
func (a *Authenticator) ConfirmEnrolment(ctx context.Context, subject, secret, code string, address netip.Addr) error {
	return a.guard(ctx, address, subject, func(r *reservation) (bool, error) {
		return r.spendTOTP(ctx, subject, secret, compact(code))
	})
}

func (r *reservation) checkCode(ctx context.Context, c candidate, code string) error {
	var ok bool
	var err error
	if code = compact(code); len(code) == totpDigits {
		ok, err = r.spendTOTP(ctx, c.Subject(), c.TOTPSecret, code)
	} else {
		ok, err = r.spendRecovery(ctx, c, hashRecoveryCode(code))
	}
	if err != nil {
		return unavailable(err)
	}
	if !ok {
		r.failed = true
		return ErrInvalidCredentials
	}
	return nil
}

// spendTOTP accepts the code of this period or of either neighbour, once.
func (r *reservation) spendTOTP(ctx context.Context, subject, secret, code string) (bool, error) {
	secret, err := NormalizeTOTPSecret(secret)
	if err != nil {
		return false, unavailable(errSecretUnreadable)
	}
	now := time.Now()
	for _, at := range []time.Time{now, now.Add(-totpPeriod), now.Add(totpPeriod)} {
		want, err := totp.GenerateCode(secret, at)
		if err != nil {
			return false, unavailable(errSecretUnreadable)
		}
		if subtle.ConstantTimeCompare([]byte(code), []byte(want)) == 1 {
			period := strconv.FormatInt(at.Unix()/int64(totpPeriod.Seconds()), 10)
			first, err := r.book.spend(ctx, keyTOTP+digest(subject, secret, period), usedCodeKeep)
			return first, cmp.Or(err, r.refuseOnStandby(subject))
		}
	}
	return false, nil
}

func (r *reservation) spendRecovery(ctx context.Context, c candidate, hash string) (bool, error) {
	if !slices.Contains(c.RecoveryHashes, hash) {
		return false, nil
	}
	first, err := c.provider.SpendRecoveryCode(ctx, c.Credentials, hash)
	if err != nil || c.Provider != ProviderStatic {
		return first, err
	}
	// Settings cannot be written, so the ledger remembers too.
	firstInLedger, err := r.book.spend(ctx, keyRecovery+digest(hash), usedRecoveryKeep)
	return first && firstInLedger, err
}

// compact removes the spaces and dashes that codes are shown with.
func compact(code string) string {
	if len(code) > maxNameBytes {
		return ""
	}
	return strings.ToUpper(strings.ReplaceAll(strings.Join(strings.Fields(code), ""), "-", ""))
}
