-- Set for a PDF that the archive already had. Its `created_at` is the day that it was made on.
ALTER TABLE agreement ADD imported_at timestamptz;
