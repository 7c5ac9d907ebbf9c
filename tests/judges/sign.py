"""Signs a PDF with pyHanko and a throwaway key, as an archive's own tool would: sign.py IN OUT."""

import subprocess
import sys

from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.sign import signers

request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out certificate.pem"
subprocess.run(request.split(), check=True, capture_output=True)
signer = signers.SimpleSigner.load("key.pem", "certificate.pem")
with open(sys.argv[1], "rb") as source, open(sys.argv[2], "wb") as signed:
    metadata = signers.PdfSignatureMetadata(field_name="Signature")
    signers.sign_pdf(IncrementalPdfFileWriter(source), metadata, signer=signer, output=signed)
