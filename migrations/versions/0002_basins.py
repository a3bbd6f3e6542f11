"""What format 0002 adds. Its DDL is in the folder 0002, one subject a file.

No stored row is rewritten. A new column is NULL in an older terrain until that is reloaded.
"""

from pathlib import Path

from alembic import op

from topostore.store.schema import run_folder

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    run_folder(op.get_bind(), Path(__file__).with_name(revision))
