"""Dask arrays: lazy, in pieces, and the same as the whole image."""

import os
import subprocess
import sys

import dask
import dask.array as da
import distributed
import numpy as np
import pytest
import scipy.ndimage
import skimage.data
import zarr
from dask.callbacks import Callback

import rrc_gpu
from rrc_gpu import Pass, Recipe
from rrc_gpu.engine import lazy
from rrc_gpu.operations import denoising
from tests.support import add_noise, colour_photo, grey_photo, psnr, rms, slow_except

SMALL = Recipe((Pass(4, 12, 3, 4, 4.0), Pass(4, 12, 4, 4, 3.0, 0.6, 0.1)))  # a short halo


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Or these images would each be one piece."""
    monkeypatch.setattr(lazy, "_LEAST_SIDE_IN_HALOS", 0)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def pieces(monkeypatch):
    shapes = []

    def run(site, plans, pieces, *arguments, real=denoising.run_frames):
        shapes.append(pieces[0].shape)
        return real(site, plans, pieces, *arguments)

    monkeypatch.setattr(denoising, "run_frames", run)
    return shapes


def local_cluster(**options):
    network = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=1, processes=False, scheduler_kwargs={"dashboard": False}, **network, **options
    )


def with_noise(clean, kind):
    if kind == "poisson":
        return (np.random.default_rng(0).poisson(clean * 30 / 255) * 255 / 30).astype(np.float32)
    noise = add_noise(np.zeros_like(clean), 25)
    return clean + (2 * scipy.ndimage.gaussian_filter(noise, 1) if kind == "correlated" else noise)


@pytest.mark.parametrize(
    ("kind", "sigma", "preset"),
    [
        ("white", 25, "balanced"),
        ("white", None, "fast"),
        ("correlated", None, "fast"),
        ("poisson", None, "fast"),
    ],
)
def test_pieces_match_the_whole_image_with_no_seam(pieces, kind, sigma, preset):
    clean = skimage.data.camera()[60:380, 100:420].astype(np.float32)
    noisy = with_noise(clean, kind)
    whole = rrc_gpu.denoise(noisy, sigma, preset=preset, workers=1)
    pieces.clear()
    chunked = rrc_gpu.denoise(da.from_array(noisy, 187), sigma, preset=preset, workers=1).compute()
    assert len(pieces) == 4
    assert abs(psnr(clean, chunked) - psnr(clean, whole)) < 0.01
    # With no halo, the lines at a cut differ by several grey levels. Near-ties in the search that
    # fall the other way give about a tenth of one, in scattered specks.
    squares = np.square(chunked - whole)
    assert max(squares.mean(axis=0).max(), squares.mean(axis=1).max()) ** 0.5 < 0.3


def test_nothing_is_read_until_the_result_is_computed():
    def unreadable(block):
        raise OSError("it was read")

    source = da.zeros((60_000, 60_000), chunks=6000).map_blocks(
        unreadable, meta=np.empty((0, 0), "u2")
    )
    result = rrc_gpu.denoise(source)
    assert isinstance(result, da.Array)
    assert (result.shape, result.dtype, result.chunks) == (source.shape, "u2", source.chunks)
    with pytest.raises(OSError, match="it was read"):
        result[:1, :1].compute()


def test_each_frame_has_one_noise_model_of_its_own():
    clean = grey_photo(160, 300)
    frames = np.array([add_noise(clean, sigma) for sigma in (5, 40, 15)])
    frames[2, :, :80] = add_noise(clean, 30)[:, :80]  # its chunks would each find another σ
    chunked = rrc_gpu.denoise(da.from_array(frames, (2, 160, 80)), preset=SMALL).compute()
    for frame, result in zip(frames, chunked, strict=True):
        assert rms(result, rrc_gpu.denoise(frame, preset=SMALL)) < 0.05


@pytest.mark.parametrize("sigma", slow_except([20, (10, 20, 30), "map", "lazy map", 0], "lazy map"))
@pytest.mark.parametrize(("axis", "held"), [(0, 0), (-1, 1 << 30)], ids=["read again", "held"])
def test_channels_batches_and_each_form_of_sigma(monkeypatch, pieces, sigma, axis, held):
    monkeypatch.setattr(lazy, "_LARGEST_HELD_BYTES", held)
    batch = np.array([add_noise(colour_photo(130, 121), 20, seed) for seed in range(2)])
    image = np.moveaxis(batch.clip(0, 255).astype(np.uint8), -1, axis)
    given = sigma
    if isinstance(sigma, str):
        ramp = np.linspace(5, 30, 130)[:, None] * np.ones(121)
        sigma, given = ramp, ramp if sigma == "map" else da.from_array(ramp, 33)
    source = da.from_array(image, tuple(1 if side < 4 else 70 for side in image.shape))
    result = rrc_gpu.denoise(source, given, channel_axis=axis, preset=SMALL)
    assert (result.dtype, result.chunks) == (source.dtype, source.chunks)
    whole = rrc_gpu.denoise(image, sigma, channel_axis=axis, preset=SMALL)
    pieces.clear()
    assert rms(result.compute(), whole) < 0.1 and len(pieces) >= 8


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (97, 5), (0, 9, 9), (2, 0, 9)])
def test_small_and_empty_shapes(shape):
    image = add_noise(np.full(shape, 100), 10)
    result = rrc_gpu.denoise(da.from_array(image, 40), 10, preset=SMALL).compute()
    np.testing.assert_allclose(result, rrc_gpu.denoise(image, 10, preset=SMALL), atol=0.5)


@pytest.mark.parametrize(
    "prepare", [lambda image: image, lambda image: image[5:, 3:].astype("u4")], ids=["all", "crop"]
)
@pytest.mark.slow
def test_a_zarr_image_is_never_in_memory_at_once(monkeypatch, prepare):
    monkeypatch.setattr(lazy, "_LARGEST_HELD_BYTES", 0)
    monkeypatch.setattr(denoising, "lines", lambda side: np.arange(0, side, 64))
    monkeypatch.setattr(lazy, "restore_piece", lambda *arguments: (arguments[-2] + 1, ()))
    image = np.random.default_rng(0).integers(1, 999, (64 * 9, 64 * 9), np.uint16)
    source = prepare(da.from_zarr(zarr.create_array({}, data=image, chunks=(64, 64))))
    result, held = np.zeros(source.shape, source.dtype), []

    def weigh(key, value, graph, state, worker):
        held.append(
            sum(
                v.size
                for v in state["cache"].values()
                if isinstance(v, np.ndarray) and v is not result
            )
        )

    with Callback(posttask=weigh):
        rrc_gpu.denoise(source, 20, preset=SMALL).store(result, lock=False)
    np.testing.assert_array_equal(result, prepare(image) + 1)
    assert max(held) < image.size / 4


def test_costly_input_is_computed_once_and_not_once_per_piece(monkeypatch):
    monkeypatch.setattr(lazy, "_LARGEST_HELD_BYTES", 0)
    monkeypatch.setattr(lazy, "restore_piece", lambda *arguments: (arguments[-2] + 1, ()))
    image, calls = grey_photo(256, 256), []
    source = da.from_array(image, 64).map_blocks(lambda x: calls.append(x) or x, meta=image[:0, :0])
    result = rrc_gpu.denoise(source - source.min(), 20, preset=SMALL).compute()
    np.testing.assert_array_equal(result, image - image.min() + 1)
    assert len(calls) == source.npartitions


def test_one_load_that_feeds_every_chunk_is_not_repeated(monkeypatch):
    monkeypatch.setattr(lazy, "_LARGEST_HELD_BYTES", 0)
    image, calls = grey_photo(160, 160), []
    load = dask.delayed(lambda: calls.append(1) or image)()
    source = da.from_delayed(load, image.shape, image.dtype).rechunk(32)
    np.testing.assert_allclose(rrc_gpu.denoise(source, 0, preset=SMALL).compute(), image)
    assert len(calls) == 1


def test_pieces_that_read_again_keep_the_annotations_of_the_source(monkeypatch):
    monkeypatch.setattr(lazy, "_LARGEST_HELD_BYTES", 0)
    wanted = {"retries": 3, "resources": {"disk": 1}}

    def read(block):
        worker = distributed.get_worker()
        return block * (worker.state.tasks[worker.get_current_task()].annotations == wanted)

    source = da.ones((128, 128), chunks=64)
    with dask.annotate(**wanted):
        source = source.map_blocks(read, meta=np.empty((0, 0)))
    with (
        dask.config.set({"optimization.fuse.active": False}),  # or Dask drops all annotations
        local_cluster(resources={"disk": 1}) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        result = client.compute(rrc_gpu.denoise(source, 0, preset=SMALL)).result()
    np.testing.assert_array_equal(result, 1)


@pytest.mark.slow
def test_windows_under_query_planning():
    script = """
import dask.array as da, numpy as np
from rrc_gpu.engine.windows import map_windows
from rrc_gpu.planes.pieces import spans_between
image = np.arange(2.0 * 64 * 64).reshape(2, 1, 64, 64)
windows = dict.fromkeys((-2, -1), spans_between([0, 32, 64], 64, 8))
for reread in (False, True):
    arguments = da.zeros(2, chunks=1), [da.from_array(image, (1, 1, 20, 20)) + 1], windows, reread
    assert (map_windows(lambda _, __, x: x - 1, *arguments).compute() == image).all()
"""
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_a_persisted_array_on_a_distributed_scheduler(monkeypatch):
    monkeypatch.setattr(lazy, "_LARGEST_HELD_BYTES", 0)
    image = add_noise(grey_photo(128, 128), 20)
    with local_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        source = client.persist(da.from_array(image, 64) + 0)
        for given in (source, source.rechunk(50, method="p2p")):
            result = client.compute(rrc_gpu.denoise(given, preset=SMALL)).result()
            assert rms(result, rrc_gpu.denoise(image, preset=SMALL)) < 0.05


def test_wrong_arguments_are_refused_at_the_call():
    image = da.zeros((20, 20), chunks=10)
    for source, options, word in [
        (da.zeros((20, 20, 3)), {}, "channel_axis"),
        (image[image[:, 0] > 0], {}, "compute_chunk_sizes"),
        (image, {"sigma": -1}, "sigma"),
        (image, {"sigma": np.ones((3, 3))}, "sigma"),
        (image, {"backend": "abacus"}, "backend"),
        (image, {"progress": print}, "progress"),
    ]:
        with pytest.raises(ValueError, match=word):
            rrc_gpu.denoise(source, **options)


@pytest.mark.slow
def test_query_planning():
    """That setting is read when Dask's arrays are first imported."""
    script = """
import dask.array as da, numpy as np, rrc_gpu
from rrc_gpu.engine import lazy as pieces
from rrc_gpu.planes import sampling
assert da.array_expr_enabled()
pieces._LEAST_SIDE_IN_HALOS = pieces._LARGEST_HELD_BYTES = 0
sampling.SAMPLE_SIDE = 96
film = np.random.default_rng(0).normal(100, 10, (2, 120, 130, 3))
for sigma in (10, None, np.full((120, 130), 10.0)):
    for stack_axis in (None, 0):
        options = dict(channel_axis=-1, stack_axis=stack_axis, preset="draft")
        lazy = rrc_gpu.denoise(da.from_array(film, (1, 64, 64, 3)), sigma, **options)
        assert isinstance(lazy, da.Array)
        error = lazy.compute(scheduler="synchronous") - rrc_gpu.denoise(film, sigma, **options)
        assert error.std() < 0.5, (sigma, stack_axis)
assert abs(rrc_gpu.estimate_noise(da.from_array(film, 64), channel_axis=-1).sigma - 10) < 1
"""
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_a_piece_of_sky_is_treated_as_its_photograph_is():
    clean = np.tile(skimage.data.gravel()[:96, :512], (1, 2)).astype(np.float32)
    clean[:, :512] = 100
    noisy = add_noise(clean, 10)
    noisy[46:49, 100:103] += 25
    whole = rrc_gpu.denoise(noisy, 10, preset="draft")
    chunked = rrc_gpu.denoise(da.from_array(noisy, 256), 10, preset="draft").compute()
    assert np.abs(chunked - whole)[:, :256].max() < 2
