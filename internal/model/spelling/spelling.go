// Package spelling measures how near a mistyped word is to a known one.
package spelling

// Edits counts the insertions, deletions, substitutions and swaps of neighbours that turn
// one text into the other.
func Edits(from, to string) int {
	a, b := []rune(from), []rune(to)
	var twoAbove, above []int
	for i := range len(a) + 1 {
		row := make([]int, len(b)+1)
		for j := range row {
			switch {
			case i == 0 || j == 0:
				row[j] = i + j
			case a[i-1] == b[j-1]:
				row[j] = above[j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				row[j] = min(twoAbove[j-2], above[j], row[j-1]) + 1
			default:
				row[j] = min(above[j-1], above[j], row[j-1]) + 1
			}
		}
		twoAbove, above = above, row
	}
	return above[len(b)]
}
