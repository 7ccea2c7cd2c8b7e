"""The file systems that a store may be written to, and how each lets one file replace another.

A writer needs a file to appear whole, and to be there when the call returns. docs/formats.md says
what each file system's source shows of that.
"""

import fsspec

from twsf_xr.errors import TwsfError

_WRITABLE = {"file", "memory", "s3", "gcs", "abfs"}
_COPY_IS_FINISHED = {"memory", "s3", "gcs"}


def protocols_of(kind: type) -> set[str]:
    named = getattr(kind, "protocol", ())
    return {named} if isinstance(named, str) else set(named)


def check_writable(fs: fsspec.AbstractFileSystem, url: str) -> None:
    if not any(protocols_of(kind) & _WRITABLE for kind in type(fs).__mro__):
        raise TwsfError(
            f"A store is not written to {url}, since {type(fs).__name__} is not known to replace "
            "a file in one step. Use a disk, or a plain s3://, gs:// or az:// URL with no cache in "
            "front; s3:// takes any service that speaks S3. Or write it to a disk, and copy it."
        )


def copy_whole(fs: fsspec.AbstractFileSystem, source: str, target: str) -> None:
    """It fails if ``source`` is gone, which is how a writer that was replaced is kept out."""
    if protocols_of(type(fs)) & _COPY_IS_FINISHED:
        try:
            fs.cp_file(source, target)
        except NotImplementedError as error:
            raise TwsfError(
                "This bucket cannot replace a file in one step, as a zonal bucket cannot. Write "
                "the store to a standard bucket."
            ) from error
        return
    # Azure's copy returns once it has begun, and the target is empty meanwhile. An upload is whole,
    # but may arrive after its source is gone, so it must find the target as it was before.
    unchanged: dict[str, object] = {}
    try:
        if etag := fs.info(target).get("etag"):
            from azure.core import MatchConditions

            unchanged = {"etag": etag, "match_condition": MatchConditions.IfNotModified}
    except FileNotFoundError:
        unchanged = {"mode": "create"}
    fs.pipe_file(target, fs.cat_file(source), **unchanged)
