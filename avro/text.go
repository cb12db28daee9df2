package avro

import (
	"encoding/base64"
	"encoding/binary"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/google/uuid"
	twmb "github.com/twmb/avro"

	"github.com/auditsink/auditsink/schemas"
)

// maxDecimalBytes allows some 2,400 digits, unless the schema's precision asks for
// more. Printing takes more than linear time.
const maxDecimalBytes = 1024

// text reads a value that holds no others, as its exact text. Null is empty.
func (w *walker) text(n *node) string {
	switch n.kind {
	case kindNull:
		return ""
	case kindString:
		return w.string()
	case kindEnum:
		symbol, _ := pick(w, n.symbols, "an enum's symbol")
		return symbol
	case kindBoolean:
		b := w.take(1)
		if b > "\x01" {
			w.refuse(schemas.ReasonMalformedPayload, "a boolean is neither 0 nor 1")
		}
		return strconv.FormatBool(b == "\x01")
	case kindInt:
		return integerText(n, w.int())
	case kindLong:
		return integerText(n, w.long())
	case kindFloat:
		var b [4]byte
		copy(b[:], w.take(4))
		return floatText(float64(math.Float32frombits(binary.LittleEndian.Uint32(b[:]))), 32)
	case kindDouble:
		var b [8]byte
		copy(b[:], w.take(8))
		return floatText(math.Float64frombits(binary.LittleEndian.Uint64(b[:])), 64)
	case kindBytes:
		return w.bytesText(n, w.string())
	case kindFixed:
		return w.bytesText(n, w.take(int64(n.size)))
	default:
		w.wrongType(n, "text")
		return ""
	}
}

func (w *walker) wrongType(n *node, want string) {
	w.refuse(schemas.ReasonInvalidField, "must be %s, but is of type %s", want, n.name)
}

// floatText is the shortest text that reads back as f, with an exponent only
// where JSON writers use one.
func floatText(f float64, bits int) string {
	if abs := math.Abs(f); abs != 0 && (abs < 1e-6 || abs >= 1e21) {
		return strconv.FormatFloat(f, 'e', -1, bits)
	}
	return strconv.FormatFloat(f, 'f', -1, bits)
}

func (w *walker) bytesText(n *node, b string) string {
	if w.refusal != nil {
		return ""
	}
	switch n.logical {
	case "decimal":
		return w.decimalText(b, n.scale, max(maxDecimalBytes, n.precision/2))
	case "big-decimal":
		if unscaled, scale, ok := splitBigDecimal(b); ok {
			return w.decimalText(unscaled, scale, maxPrecision/2)
		}
	case "uuid":
		return uuid.UUID([]byte(b)).String()
	case "duration":
		return twmb.DurationFromBytes([]byte(b)).String()
	}
	return base64.StdEncoding.EncodeToString([]byte(b))
}

// splitBigDecimal reads a decimal that carries its scale after its digits.
func splitBigDecimal(b string) (unscaled string, scale int, ok bool) {
	inner := walker{rest: b}
	unscaled, scale = inner.string(), int(inner.int())
	return unscaled, scale, inner.end() == nil
}

func (w *walker) decimalText(twosComplement string, scale, maxBytes int) string {
	if len(twosComplement) > maxBytes {
		w.refuse(schemas.ReasonTooLarge, "a decimal has more than %d bytes", maxBytes)
		return ""
	}
	sign, magnitude := "", new(big.Int).SetBytes([]byte(twosComplement))
	if twosComplement >= "\x80" {
		sign = "-"
		magnitude.Sub(new(big.Int).Lsh(big.NewInt(1), 8*uint(len(twosComplement))), magnitude)
	}
	digits := magnitude.String()
	if max(scale, -scale) > w.limits.MaxBytes { // There is no room for the zeros.
		return sign + digits + "e" + strconv.Itoa(-scale)
	}
	if scale <= 0 {
		if digits == "0" {
			return digits
		}
		return sign + digits + strings.Repeat("0", -scale)
	}
	digits = strings.Repeat("0", max(0, scale+1-len(digits))) + digits
	point := len(digits) - scale
	return sign + digits[:point] + "." + digits[point:]
}
