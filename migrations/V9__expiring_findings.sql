-- The day from which none of the dataset's findings applies any more. NULL: some finding stays.
ALTER TABLE form_finding ADD expires date;
