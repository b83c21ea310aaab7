# An S3 emulator, and an independent implementation of notes, proofs and the witness protocol.
install_step() {
  pip_install 'moto[s3]' flask flask-cors
  # They ask for Python 3.12, and run unchanged on Debian's 3.11.
  pip_install --ignore-requires-python aics-tlog==0.2.1 aics-witness==0.1.0
}
