// Package trust reads the auditor's trust file, which names all that `verify` may believe.
// docs/witnesses.md specifies it.
package trust

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

const (
	header        = "auditsink-trust"
	version       = "1"
	defaultMaxAge = time.Hour
)

// Trust is what an auditor believes. What is nil or empty is not checked.
type Trust struct {
	Keys      ledger.Keys
	Roots     *stamp.Roots
	Witnesses *witness.Policy
	Operators ledger.Operators
	// OperatorsFrom is the index of the first statement that Operators apply to.
	OperatorsFrom int64
}

// parser holds what the lines so far have said.
type parser struct {
	*Trust
	policy witness.Policy
	// lines has the number of the last line with each keyword.
	lines map[string]int
	// block is the certificate that is being read, if any, and began on line blockLine.
	block     string
	blockLine int
}

// Load adds what a trust file names to t's keys and roots, and sets the rest of t from it.
func (t *Trust) Load(path string) error {
	data, err := os.ReadFile(path)
	if err == nil {
		// ledger.ReadText is not used, as it drops leading blank lines, and errors name a line.
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	if err != nil {
		return fmt.Errorf("read --trust: %w", err)
	}
	p := &parser{Trust: t, lines: map[string]int{}}
	if line, err := p.parse(string(data)); err != nil {
		return fmt.Errorf("%s:%d: %w", path, line, err)
	}
	return nil
}

func (p *parser) parse(text string) (number int, err error) {
	for line := range strings.Lines(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)) {
		number++
		fields := strings.Fields(line)
		if comment := slices.IndexFunc(fields, func(f string) bool { return f[0] == '#' }); comment >= 0 {
			fields = fields[:comment]
		}
		switch {
		case len(fields) == 0:
		case strings.Contains(line, "PRIVATE+KEY+"):
			err = errors.New("this is a private key: give the line of its .pub file")
		case p.lines[header] == 0 && !strings.EqualFold(fields[0], header):
			err = errNoHeader
		case p.block != "" || fields[0] == "-----BEGIN":
			if err := p.readCertificate(number, strings.Join(fields, " ")); err != nil {
				return p.blockLine, err
			}
		default:
			err = p.readSetting(number, strings.ToLower(fields[0]), fields[1:])
		}
		if err != nil {
			return number, err
		}
	}
	return p.finish()
}

var errNoHeader = fmt.Errorf("a trust file begins with the line %q, and is in UTF-8", header+" "+version)

func (p *parser) readCertificate(number int, line string) error {
	if p.block == "" {
		p.blockLine = number
	} else if strings.HasPrefix(line, "-----BEGIN") {
		return errUnended
	}
	if p.block += line + "\n"; !strings.HasPrefix(line, "-----END") {
		return nil
	}
	block, _ := pem.Decode([]byte(p.block))
	if p.block = ""; block == nil {
		return errors.New("this block is not valid PEM")
	}
	certificate, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return fmt.Errorf("this block is no certificate: %w", err)
	}
	p.Roots = p.Roots.With(certificate)
	return nil
}

var errUnended = errors.New("this certificate has no END line")

func (p *parser) readSetting(number int, keyword string, values []string) (err error) {
	if before := p.lines[keyword]; before > 0 && !slices.Contains([]string{"key", "witness", "operator"}, keyword) {
		return fmt.Errorf("%s was given on line %d already", keyword, before)
	}
	p.lines[keyword] = number
	// Each but witness takes one value, and refuses one with a space.
	value := strings.Join(values, " ")
	switch keyword {
	case header:
		if value != version {
			err = fmt.Errorf("this auditsink reads version %s of trust files, and not %.10q", version, value)
		}
	case "key":
		p.Keys, err = addKey(p.Keys, value)
	case "operator":
		p.Operators.Keys, err = addKey(p.Operators.Keys, value)
	case "operator-quorum":
		p.Operators.Quorum, err = parseQuorum(value)
	case "operators-from":
		if p.OperatorsFrom, err = strconv.ParseInt(value, 10, 64); err != nil || p.OperatorsFrom < 0 {
			err = errors.New("operators-from must be the index of a statement, in digits")
		}
	case "origin":
		if p.policy.Origin, err = ledger.ParseOrigin(strings.ToLower(value)); err != nil {
			err = errors.New("origin must be the first line that `auditsink ledger checkpoint` prints")
		}
	case "witness":
		p.policy.Witnesses, err = witness.Add(p.policy.Witnesses, values)
	case "witness-quorum":
		p.policy.Quorum, err = parseQuorum(value)
	case "witness-max-age":
		if p.policy.MaxAge, err = time.ParseDuration(value); err != nil || p.policy.MaxAge <= 0 {
			err = errors.New("witness-max-age must be a duration above 0, such as 10m or 24h")
		}
	default:
		err = fmt.Errorf("%.20q is not one of key, origin, witness, witness-quorum, witness-max-age, operator, operator-quorum and operators-from, nor a certificate in PEM", keyword)
	}
	return err
}

func addKey(keys ledger.Keys, text string) (ledger.Keys, error) {
	key, err := note.NewVerifier(text)
	if err != nil {
		return nil, errors.New("this is no public key: give the line of the .pub file that `auditsink keygen` wrote")
	}
	// note refuses a list that has a key twice.
	if _, unknown := note.VerifierList(keys...).Verifier(key.Name(), key.KeyHash()); unknown != nil {
		keys = append(keys, key)
	}
	return keys, nil
}

func parseQuorum(text string) (int, error) {
	quorum, err := strconv.Atoi(text)
	if err != nil || quorum < 1 {
		return 0, errors.New("a quorum must be a whole number above 0")
	}
	return quorum, nil
}

// finish fills in the defaults, and refuses a line that could have no effect.
func (p *parser) finish() (line int, err error) {
	for _, pair := range [][2]string{
		{"witness", "origin"}, {"origin", "witness"}, {"witness-quorum", "witness"}, {"witness-max-age", "witness"},
		{"operator-quorum", "operator"}, {"operators-from", "operator"},
	} {
		if p.block == "" && p.lines[pair[0]] > 0 && p.lines[pair[1]] == 0 {
			return p.lines[pair[0]], fmt.Errorf("%s needs a line that begins with %q", pair[0], pair[1])
		}
	}
	operators := map[string]bool{}
	for _, key := range p.Operators.Keys {
		operators[key.Name()] = true
	}
	switch witnesses := len(p.policy.Witnesses); {
	case p.lines[header] == 0:
		return 1, errNoHeader
	case p.block != "":
		return p.blockLine, errUnended
	case len(p.Keys) == 0:
		return p.lines[header], errors.New(`no line begins with "key", and names the ledger's public key`)
	case p.policy.Quorum > witnesses:
		return p.lines["witness-quorum"], fmt.Errorf("the quorum is %d, and there are only %d witnesses", p.policy.Quorum, witnesses)
	case p.Operators.Quorum > len(operators):
		return p.lines["operator-quorum"], fmt.Errorf("the quorum is %d, and there are only %d operators", p.Operators.Quorum, len(operators))
	case witnesses > 0:
		p.policy.Quorum, p.policy.MaxAge = cmp.Or(p.policy.Quorum, witnesses), cmp.Or(p.policy.MaxAge, defaultMaxAge)
		p.Witnesses = &p.policy
	}
	if len(operators) > 0 {
		p.Operators.Quorum = cmp.Or(p.Operators.Quorum, 1)
	}
	return 0, nil
}
