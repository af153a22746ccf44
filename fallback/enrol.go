package fallback

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"errors"
	"fmt"
	"image/png"
	"strings"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"
)

const (
	recoveryCodes      = 10
	recoveryHashPrefix = "sha256:"
	maxLabelBytes      = 64
	qrPixels           = 256
	// Older panels made 80-bit secrets. New ones have 160.
	minSecretBytes = 10
	maxSecretBytes = 128
)

// Enrolment is a new second factor. Store Secret and RecoveryHashes; show the rest once.
type Enrolment struct {
	Secret string
	// URL is the otpauth: link, and QR the same as a PNG.
	URL            string
	QR             []byte
	RecoveryCodes  []string
	RecoveryHashes []string
}

// NewEnrolment makes a TOTP secret and ten recovery codes. An authenticator app
// lists the secret under issuer and name.
func NewEnrolment(issuer, name string) (Enrolment, error) {
	key, err := totp.Generate(totp.GenerateOpts{Issuer: label(issuer), AccountName: label(name)})
	if err != nil {
		return Enrolment{}, fmt.Errorf("make a TOTP secret: %w", err)
	}
	e := Enrolment{Secret: key.Secret(), URL: key.URL()}
	if e.QR, err = QRCode(e.URL); err != nil {
		return Enrolment{}, err
	}
	for range recoveryCodes {
		// 100 random bits, so a fast hash is enough.
		text := strings.ToLower(rand.Text())
		code := strings.Join([]string{text[:5], text[5:10], text[10:15], text[15:20]}, "-")
		e.RecoveryCodes = append(e.RecoveryCodes, code)
		e.RecoveryHashes = append(e.RecoveryHashes, hashRecoveryCode(compact(code)))
	}
	return e, nil
}

// label keeps the QR code coarse enough to scan, and drops the colon that separates issuer from name.
func label(text string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(text[:min(len(text), maxLabelBytes)], ":", " "), "")
}

// QRCode draws an Enrolment's URL as a PNG, for showing it again after a mistyped
// code. It has no margin of its own: show it on white, with padding.
func QRCode(url string) ([]byte, error) {
	key, err := otp.NewKeyFromURL(url)
	if err != nil {
		return nil, errors.New("not an otpauth link") // the library's error would quote the secret
	}
	picture, err := key.Image(qrPixels, qrPixels)
	if err != nil {
		return nil, errors.New("the issuer and name are too long for a QR code")
	}
	var out bytes.Buffer
	err = png.Encode(&out, picture)
	return out.Bytes(), err
}

// NormalizeTOTPSecret checks a base32 secret, and removes its spaces, dashes and padding.
func NormalizeTOTPSecret(secret string) (string, error) {
	encoding := base32.StdEncoding.WithPadding(base32.NoPadding)
	raw, err := encoding.DecodeString(strings.TrimRight(compact(secret), "="))
	if err != nil || len(raw) < minSecretBytes || len(raw) > maxSecretBytes {
		return "", errors.New("a TOTP secret is 16 to 205 base32 characters (A to Z, 2 to 7)")
	}
	return encoding.EncodeToString(raw), nil
}

func hashRecoveryCode(compactCode string) string {
	sum := sha256.Sum256([]byte("ssobroker recovery code\x00" + compactCode))
	return recoveryHashPrefix + hex.EncodeToString(sum[:])
}

func isRecoveryHash(hash string) bool {
	digits, tagged := strings.CutPrefix(hash, recoveryHashPrefix)
	return tagged && len(digits) == 2*sha256.Size && strings.Trim(digits, "0123456789abcdef") == ""
}
