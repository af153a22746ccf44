package database

// ColumnTypes spells a statement as a migration's would be.
func ColumnTypes(db *DB, statement string) string {
	return db.dialect.columnTypes("utf8mb4_bin").Replace(statement)
}
